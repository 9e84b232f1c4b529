#![no_std]
#![no_main]

use tabique_guest::{Error, Flags, Pa, PageType, Va, boot, guest_test, memory, println};

tabique_guest::entry!(main);

fn main() -> Result<(), Error> {
    println!("Hello from {}.", boot::name());
    let page = Va(0x40_0000);
    map(page, Pa(0x1000_0000))?;
    memory::write(page, 42)?;
    println!("My page at {page} holds {}.", memory::read(page)?);
    Ok(())
}

/// Asks for a page of memory at `pa`, and makes it appear at `va`.
fn map(va: Va, pa: Pa) -> Result<(), Error> {
    memory::page_pin(pa, PageType::Rw)?;
    memory::new(va, pa, Flags::WRITABLE)
}

guest_test! {
    fn a_new_page_holds_zeros() -> Result<(), Error> {
        let page = Va(0x50_0000);
        assert_eq!(memory::read(page), Err(Error::InvalidVadd));
        map(page, Pa(0x1000_1000))?;
        assert_eq!(memory::read(page)?, 0);
        Ok(())
    }
}
