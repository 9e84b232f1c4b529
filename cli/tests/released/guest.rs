//! A guest that uses all of the library of release 0.1.0. `stored/guest.elf` is what that made of it.
#![no_std]
#![no_main]

extern crate alloc;

use tabique_guest::abi::call::{Call, VERSION};
use tabique_guest::{
    Cause, Context, Error, Exception, Fault, Flags, Kind, PAGE_SIZE, Pa, PageType, Switch, Va,
    boot, call, cpu, entry, layout, memory, print, println, yield_now,
};

entry!(main, heap = 4096);

const DATA: (Va, Pa) = (Va(0x40_0000), Pa(0x1000_0000));
const CODE: Va = Va(0x50_0000);
/// `add x0, x0, #1`, then `svc #7`.
const PROGRAM: u64 = 0xd400_00e1_9100_0400;

fn main() -> Result<i64, Error> {
    let (kind, switch): (Kind, Switch) = (boot::kind(), boot::switch());
    print!("{} is {kind} under {switch}", boot::name());
    println!(", with {} pages and `{}`", boot::quota(), boot::args());
    match boot::args() {
        "spin" => loop {
            yield_now();
        },
        "exit" => tabique_guest::exit(0),
        _ => {}
    }
    assert!(boot::info().quota == boot::quota() && boot::table_budget() >= 256);
    assert!(boot::image().contains(&boot::code().start) && boot::code().start >= layout::IMAGE);
    // SAFETY: `version` changes no memory.
    let [status, version, ..] = unsafe { call::raw([VERSION.into(), 0, 0, 0]) };
    assert!(call::result(status).is_ok() && version == 1 && call::version() == 1);

    let (va, pa) = DATA;
    let exception @ Exception { syndrome: _, address } = memory::load(va).unwrap_err();
    assert!(address == va && exception.cause() == Cause::Load(Fault::Unmapped));
    assert!(exception.error() == Some(Error::InvalidVadd));
    memory::page_pin(pa, PageType::Rw)?;
    memory::new(va, pa, Flags::WRITABLE)?;
    memory::write(va, PROGRAM)?;
    // SAFETY: the page is this guest's own, and holds no Rust value.
    assert!(unsafe { memory::store(va + 8, 0) }.is_ok() && memory::read(va)? == PROGRAM);

    memory::new(CODE, pa, Flags::EXECUTABLE | Flags::USER)?;
    cpu::publish_code(va, PAGE_SIZE);
    let mut context = Context::new(CODE);
    context.x[0] = 41;
    assert!(context.run_user().cause() == Cause::SystemCall(7));
    let Context { x: [answer, ..], sp: _, pc: _, pstate: _ } = context;
    let _: [unsafe fn(&mut Context) -> Exception; 2] = [Context::run, Context::run_kernel];

    let calls = alloc::vec![Call::Del { va }.encode(), Call::Del { va: CODE }.encode()];
    memory::batch(&calls).map_err(|(_, error)| error)?;
    assert!(memory::del(va) == Err(Error::InvalidVadd));
    memory::page_unpin(pa)?;
    memory::page_pin(pa, PageType::Pt)?;
    memory::lswitch(pa)?;

    let before = cpu::counter();
    cpu::enable_fp();
    cpu::wait();
    assert!(cpu::counter() > before && cpu::counter_frequency() > 0);
    println!("the answer is {answer}");
    call::console_write(b"done\n").map(|()| 0)
}
