//! Descriptors, against numbers worked out from the Arm manual's bit positions.

use tabique_abi::{Flags, Ma, Pa, PageType};

use crate::descriptor::*;

const AT: u64 = 0x8765_4320_0000;
const PXN: u64 = 1 << 53;
const XN: u64 = 1 << 54;

#[test]
fn stage_1_gives_each_flag_to_one_exception_level() {
    let permissions = [
        PXN | XN | 0x80,
        PXN | XN,
        XN | 0x80,
        XN,
        PXN | XN | 0xc0,
        PXN | XN | 0x40,
        PXN | 0xc0,
        PXN | 0x40,
    ];
    for (flags, bits) in (0..).map(Flags).zip(permissions) {
        assert_eq!(lower_page(Pa(AT), flags, PageType::Rw), AT | bits | 0xf03);
        assert_eq!(lower_page(Pa(AT), flags, PageType::Pt), AT | bits | 0xb03);
        assert_eq!(kernel_page(Pa(AT), flags), AT | bits | 0x703);
    }
    assert_eq!(kernel_block(Pa(AT)), AT | XN | 0x701);
}

#[test]
fn stage_2_is_write_back_in_either_encoding() {
    for (forced, memory_type) in [(false, 0x3c), (true, 0x18)] {
        let pages = Stage2Pages::new(forced);
        let page = |access| pages.page(Ma(AT), access) ^ AT ^ memory_type;
        assert_eq!([Stage2::Memory, Stage2::Rom].map(page), [0x7c3, 0x743]);
        assert_eq!(page(Stage2::Table), XN | 0x743);
        assert_eq!(pages.block(Ma(AT)), AT | memory_type | 0x3c1);
    }
}

#[test]
fn el2_can_write_nothing_that_it_can_run() {
    let usages = [El2::Code, El2::Constants, El2::Data, El2::Device];
    for (usage, bits) in usages.into_iter().zip([0x80, XN | 0x80, XN, XN | 0x4]) {
        assert_eq!(el2_leaf(Ma(AT), 3, usage), AT | bits | 0x743);
        assert_eq!(el2_leaf(Ma(AT), 2, usage), AT | bits | 0x741);
    }
}

#[test]
fn tables_and_roots() {
    assert_eq!([table(AT), base_register(AT, 0xab)], [AT | 3, 0xab << 48 | AT]);
    assert_eq!(address(u64::MAX), 0xffff_ffff_f000);
    assert_eq!([0, 1, 2, 3].map(is_valid), [false, true, false, true]);
}
