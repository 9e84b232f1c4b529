//! Wrong instructions in copies of the release image. QEMU forgives nearly all of them.

use crate::fixtures::Work::{self, *};
use crate::fixtures::missed;
use crate::image::{Image, Pattern, system};
use crate::support::Sandbox;

const TLBI_VAE1: Pattern = system(1, 0, 8, 7, 1);
const TLBI_VALE1: Pattern = system(1, 0, 8, 7, 5);
const TLBI_ASIDE1: Pattern = system(1, 0, 8, 7, 2);
const TLBI_VMALLE1: Pattern = system(1, 0, 8, 7, 0);
const TLBI_IPAS2E1: Pattern = system(1, 4, 8, 4, 1);
const TLBI_ALLE1: Pattern = system(1, 4, 8, 7, 4);
const TLBI_VMALLS12E1: Pattern = system(1, 4, 8, 7, 6);
const TLBI_VMALLS12E1IS: Pattern = system(1, 4, 8, 3, 6);
const IC_IALLU: Pattern = system(1, 0, 7, 5, 0);
const DC_ZVA: Pattern = system(1, 3, 7, 4, 1);
const DC_CIVAC: Pattern = system(1, 3, 7, 14, 1);
const DC_CVAU: Pattern = system(1, 3, 7, 11, 1);
const DC_IVAC: Pattern = system(1, 0, 7, 6, 1);
const DC_CISW: Pattern = system(1, 0, 7, 14, 2);
const DC_CSW: Pattern = system(1, 0, 7, 10, 2);
const DC_ISW: Pattern = system(1, 0, 7, 6, 2);
const DSB_ISH: Pattern = Pattern::exactly(0xd503_3b9f);
const DSB_ISHST: Pattern = Pattern::exactly(0xd503_3a9f);
const DMB_ISH: Pattern = Pattern::exactly(0xd503_3bbf);
const MSR_TPIDRRO_EL0: Pattern = system(3, 3, 13, 0, 3);
const MSR_CNTV_CVAL_EL0: Pattern = system(3, 3, 14, 3, 2);
const MSR_FPCR: Pattern = system(3, 3, 4, 4, 0);
const MSR_MDCR_EL2: Pattern = system(3, 4, 1, 1, 1);
/// Any `LSL` by 48.
const SHIFT_TO_ASID: Pattern = Pattern { bits: 0xd350_3c00, mask: !0x3ff };
/// Any `LSR` by 12.
const SHIFT_TO_PAGE: Pattern = Pattern { bits: 0xd34c_fc00, mask: !0x3ff };
/// Any `ADD` of 4096.
const ADD_PAGE: Pattern = Pattern { bits: 0x9140_0400, mask: !0x3ff };
/// `LD1 {v28.2d-v31.2d}` from any address, which moves on.
const LOAD_LAST_VECTORS: Pattern = Pattern { bits: 0x4cdf_2c1c, mask: !0x3e0 };
/// `LDP x23, x24, [sp, #184]`.
const LOAD_X23_X24: Pattern = Pattern::exactly(0xa94b_e3f7);

/// What is wrong, the change, work that meets it, the rule that it breaks, and words of the finding.
type Case = (&'static str, fn(&mut Image), Work, &'static str, &'static str);

/// The loop of `instruction` over a frame ends after 2048 bytes.
fn halve(image: &mut Image, instruction: Pattern) {
    image.change(image.before(instruction, ADD_PAGE), |word| 0x9120_0000 | word & 0x3ff);
}

/// The first `instruction` of each unrolled loop is left out.
fn skip_one(image: &mut Image, instruction: Pattern) {
    let all = image.all(instruction);
    let starts_loop = |at: &usize| !all.contains(&(at - 2)) && all.contains(&(at + 2));
    image.remove(all.iter().copied().filter(starts_loop).collect());
}

#[rustfmt::skip]
const INSTRUCTIONS: &[Case] = &[
    ("TLBI VALE1 for VAE1", |it| it.replace(TLBI_VAE1, TLBI_VALE1),
        Calls, "tlb", "old stage-1 entry (level"),
    ("TLBI VMALLE1 for ALLE1", |it| it.replace(TLBI_ALLE1, TLBI_VMALLE1),
        Flushes, "tlb", "TLBI VMALLE1, does not cover them"),
    ("no TLBI VMALLE1 after IPAS2E1", |it| it.remove(it.after(TLBI_IPAS2E1, TLBI_VMALLE1)),
        Calls, "tlb", "no TLBI VMALLE1 followed"),
    ("a local TLBI for a broadcast", |it| it.replace(TLBI_VMALLS12E1IS, TLBI_VMALLS12E1),
        Moves, "tlb", "the TLBI was local to another processor"),
    ("no TLBI at a reset", |it| it.remove([it.all(TLBI_VMALLS12E1IS), it.all(TLBI_VMALLE1)].concat()),
        Reset, "tlb", "it starts again after a reset"),
    ("DSB ISHST after a TLBI", |it| it.change(it.after(TLBI_VAE1, DSB_ISH), |_| DSB_ISHST.bits),
        Calls, "tlb", "no DSB has waited for the TLBI"),
    ("DMB for DSB after a TLBI", |it| it.change(it.after(TLBI_IPAS2E1, DSB_ISH), |_| DMB_ISH.bits),
        Calls, "tlb", "TLBI VMALLE1 came before a DSB"),
    ("DC CVAU for CIVAC", |it| it.replace(DC_CIVAC, DC_CVAU),
        Calls, "caches", "were not cleaned after they were written"),
    ("DC IVAC for CIVAC", |it| it.replace(DC_CIVAC, DC_IVAC),
        Calls, "caches", "DC IVAC discards a line"),
    ("DC ISW for CISW", |it| it.replace(DC_CISW, DC_ISW),
        Flushes, "caches", "DC ISW discards"),
    ("DC CSW for CISW", |it| it.replace(DC_CISW, DC_CSW),
        Flushes, "caches", "no DC CISW has reached 512 of the 512 lines of L1D"),
    ("no IC IALLU", |it| it.remove(it.all(IC_IALLU)),
        Calls, "caches", "no IC IALLU has reached it"),
];

#[rustfmt::skip]
const OPERANDS: &[Case] = &[
    ("TLBI VAE1 without its ASID", |it| it.change(it.before(TLBI_VAE1, SHIFT_TO_ASID), |word| word | 0x3e0),
        Calls, "tlb", "TLBI VAE1 with 0x400 does not cover it"),
    ("TLBI IPAS2E1 with a wrong shift", |it| it.change(it.before(TLBI_IPAS2E1, SHIFT_TO_PAGE), |word| word + (1 << 16)),
        Calls, "tlb", "old stage-2 entry (level 3)"),
    ("TLBI ASIDE1 of ASID 0", |it| it.zero_operand(TLBI_ASIDE1),
        Suite("many-tables"), "tlb", "under the same tag"),
    ("DC CISW of one line", |it| it.zero_operand(DC_CISW),
        Flushes, "caches", "no DC CISW has reached 511 of the 512 lines of L1D"),
    ("MDCR_EL2 of zero", |it| it.zero_operand(MSR_MDCR_EL2),
        Calls, "registers", "MDCR_EL2.TPM is clear"),
];

#[rustfmt::skip]
const LOOPS: &[Case] = &[
    ("half a page zeroed", |it| halve(it, DC_ZVA),
        Calls, "caches", "32 of its 64 lines were neither zeroed nor loaded"),
    ("half a page cleaned", |it| halve(it, DC_CIVAC),
        Calls, "caches", "32 of its 64 lines were not cleaned"),
    ("one line in 16 not zeroed", |it| skip_one(it, DC_ZVA),
        Calls, "caches", "4 of its 64 lines were neither zeroed nor loaded"),
    ("one set in 16 not flushed", |it| skip_one(it, DC_CISW),
        Flushes, "caches", "no DC CISW has reached 32 of the 512 lines of L1D"),
];

#[rustfmt::skip]
const ORDERS: &[Case] = &[
    ("the TLBI before the store's DSB", |it| it.delay(DSB_ISHST, TLBI_VAE1),
        Calls, "tlb", "no DSB made the store visible before the TLBI"),
    ("the TLBI after its DSB", |it| it.delay(TLBI_VAE1, DSB_ISH),
        Calls, "tlb", "no DSB has waited for the TLBI"),
    ("the IC before the clean's DSB", |it| it.delay(DSB_ISH, IC_IALLU),
        Calls, "caches", "no IC IALLU has reached it since the frame was cleaned"),
];

#[rustfmt::skip]
const REGISTERS: &[Case] = &[
    ("TPIDRRO_EL0 not restored", |it| it.remove(it.all(MSR_TPIDRRO_EL0)),
        Keepers, "registers", "in TPIDRRO_EL0"),
    ("CNTV_CVAL_EL0 not restored", |it| it.remove(it.all(MSR_CNTV_CVAL_EL0)),
        Keepers, "registers", "in CNTV_CVAL_EL0"),
    ("FPCR not restored", |it| it.remove(it.all(MSR_FPCR)),
        Keepers, "registers", "in FPCR"),
    ("q28 to q31 not restored", |it| it.remove(it.all(LOAD_LAST_VECTORS)),
        Keepers, "registers", "in q28"),
    ("x23 and x24 not restored", |it| it.remove(it.all(LOAD_X23_X24)),
        Keepers, "registers", "in x23"),
];

fn boot(image: &Image, work: Work) -> crate::support::Ran {
    let sandbox = Sandbox::new();
    sandbox.write("patched.img", image.bytes());
    work.watch(&sandbox, "--release --hypervisor patched.img")
}

fn all_are_found(cases: &[Case]) {
    let miss = |&(what, patch, work, rule, text): &Case| {
        let mut image = Image::release();
        patch(&mut image);
        match image.is_patched() {
            true => missed(&boot(&image, work), what, rule, text),
            false => Some(format!("{what}: the image has no such instruction\n")),
        }
    };
    let misses: String = cases.iter().filter_map(miss).collect();
    assert!(misses.is_empty(), "{misses}");
}

#[test]
fn the_copy_passes_until_it_is_patched() {
    for work in [Calls, Flushes, Moves, Keepers, Apart, Coloured, Reset, SetAndWay] {
        boot(&Image::release(), work).status(0);
    }
    boot(&Image::release(), Suite("many-tables")).status(0);
}

#[test]
fn wrong_instructions() {
    all_are_found(INSTRUCTIONS);
}

#[test]
fn wrong_operands() {
    all_are_found(OPERANDS);
}

#[test]
fn wrong_loop_bounds() {
    all_are_found(LOOPS);
}

#[test]
fn wrong_orders() {
    all_are_found(ORDERS);
}

#[test]
fn unswitched_registers() {
    all_are_found(REGISTERS);
}

#[test]
fn a_finding_names_the_guest_the_addresses_and_each_instruction() {
    let mut image = Image::release();
    image.zero_operand(TLBI_VAE1);
    let ran = boot(&image, Calls);
    ran.status(3).says("guest a, va 0x400000, pa 0x10000000").says("operations.rs:");
    let (_, invalidated) = ran.stdout.split_once("  invalidated: EL2 at 0x").expect(&ran.stdout);
    let line = invalidated.lines().next().unwrap();
    assert!(line.contains("primitives::execute at ") && line.contains("primitives.rs:"), "{ran}");
    ran.says("  changed: EL2 at 0x").says("  resumed: EL2 at 0x").never_says("\\x0a");
}

/// The audit cannot see this operand, so a guest's read must show it, however hard the audit looks.
#[test]
fn without_the_witness_no_audit_hides_the_stale_translation_of_a_wrong_operand() {
    let (sandbox, mut image) = (Sandbox::new(), Image::checked());
    image.zero_operand(TLBI_VAE1);
    sandbox.write("patched.img", image.bytes());
    for qemu in [7, 10].map(crate::support::qemu) {
        for audit in ["incremental", "full"] {
            let options = ["--hypervisor", "patched.img", "--qemu", &qemu, "--audit", audit];
            let ran =
                sandbox.tabique(&[&["check", "builtin:stale-translation"], &options[..]].concat());
            ran.status(3).says("read gave 0x5ec2e7 on the machine, and invalid-vadd on the model");
        }
    }
}
