//! Where an unmodified guest's files go, and which are refused.

use std::io::Write;

use flate2::write::GzEncoder;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tabique::image::Image;
use tabique::image::virt::{self, Boot, Request};
use tabique::units::MIB;
use tabique_abi::bundle::{Bundle, Direction, Options};
use tabique_abi::{Kind, PAGE_SIZE};

use crate::fixtures::{UEFI, build, kernel};
use crate::support::{Ran, Sandbox};

fn request(file: &[u8]) -> Request<'_> {
    Request { file, boot: None, initrd: None, args: "", ram: 64 * MIB, cpus: 1, gic: 3 }
}

fn linux_image(offset: u64, size: u64) -> Vec<u8> {
    [&[0; 8], &offset.to_le_bytes(), &size.to_le_bytes(), &[0; 32][..], b"ARM\x64\0\0\0\0"].concat()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// The entry point, the device tree, and where each piece starts.
fn places(request: &Request) -> (u64, u64, Vec<u64>) {
    let image = virt::load(request).unwrap();
    (image.entry, image.device_tree.0, image.pieces.iter().map(|piece| piece.pa.0).collect())
}

#[test]
fn each_kind_of_file_goes_where_qemu_puts_it() {
    let (raw, image) = ([1; 100], linux_image(0, MIB));
    assert_eq!(places(&request(&raw)), (0x4008_0000, 0x4200_0000, vec![0x4008_0000, 0x4200_0000]));
    assert_eq!(places(&request(&linux_image(0x8_0000, MIB))).0, 0x4008_0000);
    assert_eq!(
        places(&Request { initrd: Some(&raw), ..request(&image) }),
        (0x4020_0000, 0x4220_0000, vec![0x4020_0000, 0x4200_0000, 0x4220_0000])
    );
    assert_eq!(virt::load(&request(&gzip(&image))), virt::load(&request(&image)));
    assert_eq!(
        places(&Request { boot: Some(Boot::Firmware), ..request(&raw) }),
        (0, 0x4000_0000, vec![0, 0x4000_0000])
    );
}

#[test]
fn debians_uefi_images_are_firmware_and_their_padding_takes_no_memory() {
    for path in [UEFI, "/usr/share/AAVMF/AAVMF_CODE.fd"] {
        let image = virt::load(&request(&std::fs::read(path).unwrap())).unwrap();
        assert_eq!(image.entry, 0, "{path}");
        assert!(image.pieces[0].size < 3 * MIB, "{path}");
    }
}

#[test]
fn a_large_initrd_moves_down_clear_of_the_kernel() {
    let (image, initrd) = (linux_image(0, 5 * MIB), vec![0; 40 << 20]);
    let (.., starts) = places(&Request { initrd: Some(&initrd), ..request(&image) });
    assert_eq!(starts, [0x4020_0000, 0x4080_0000, 0x4300_0000]);
}

#[test]
fn the_device_tree_satisfies_dtc() {
    let request = Request { initrd: Some(b"four"), args: "a \"b\"", ..request(b"code") };
    let sandbox = Sandbox::new();
    sandbox.write("tree.dtb", &virt::load(&request).unwrap().pieces.last().unwrap().bytes);
    Ran::of(sandbox.program("dtc").args(["-O", "dts", "tree.dtb"]))
        .status(0)
        .never_says("Warning")
        .says(r#"bootargs = "a \"b\"""#)
        .says("linux,initrd-end = <0x00 0x42000004>")
        .says("reg = <0x00 0x40000000 0x00 0x4000000>");
    for (gic, second_frame) in [(2, "0x8010000 0x00 0x2000>"), (3, "0x80a0000 0x00 0x100000>")] {
        let image = virt::load(&Request { cpus: 8, gic, ..request }).unwrap();
        sandbox.write("tree.dtb", &image.pieces.last().unwrap().bytes);
        let ran = Ran::of(sandbox.program("dtc").args(["-O", "dts", "tree.dtb"]));
        ran.status(0).never_says("Warning").says("cpu@7").says(second_frame);
    }
}

#[test]
fn bad_images_are_refused_with_a_cure() {
    let sandbox = Sandbox::new();
    let bomb = gzip(&vec![0; 17 << 20]);
    for (file, problem, cure) in [
        (vec![], "it is empty", "again"),
        (linux_image(0, 20 * MIB), "the guest has 16M", "raise the guest's memory to \"23M\""),
        (linux_image(u64::MAX, 1), "header is damaged", "again"),
        (bomb[..100].to_vec(), "truncated", "again"),
        (bomb, "unpacks to more than 16M", "memory"),
        (b"\xfd7zXZ\0".to_vec(), "compressed with xz", "unpack it"),
        (std::fs::read("/bin/sh").unwrap()[..30].to_vec(), "truncated", "again"),
        (tabique::image::builtin_file("hello").unwrap().to_vec(), "no memory", "\"untrusted\""),
    ] {
        sandbox.write("image", file);
        let ran = sandbox.run(&kernel("guest", "image"), &[]);
        ran.status(2).says("system.toml:4:9").says(problem).says(cure);
    }
}

fn is_bootable(image: &Image, ram: u64) -> bool {
    let guests = vec![image.guest("guest", Kind::Unmodified, ram / PAGE_SIZE)];
    Bundle { options: Options::default(), guests, direction: Direction::Free }.validate().is_ok()
}

#[test]
fn a_damaged_image_is_refused_or_loads_validly() {
    let sandbox = Sandbox::new();
    build(&sandbox, "echo", &[]);
    let files = [std::fs::read(sandbox.path("echo.elf")).unwrap(), linux_image(0, MIB)];
    let config = ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(6),
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    let damage = prop::collection::vec((0..256usize, any::<u8>()), 0..6);
    proptest!(config, |(which in 0..2usize, damage in damage, pages in 0..4096u64, initrd: bool)| {
        let mut file = files[which].clone();
        let length = file.len();
        damage.into_iter().for_each(|(at, byte)| file[at % length] = byte);
        let (ram, initrd) = (pages * PAGE_SIZE, initrd.then_some(&b"initrd"[..]));
        if let Ok(image) = virt::load(&Request { ram, initrd, ..request(&file) }) {
            prop_assert!(is_bootable(&image, ram));
        }
    });
}
