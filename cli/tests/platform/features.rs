//! What a guest learns of the processor's extensions, and what it may do with memory types.

use crate::programs::{KERNEL_HALF, VIRT, build};
use crate::support::{self, Ran, Sandbox, TIMEOUT, guest};

/// Each field that must read as absent: its name, its register and its lowest bit.
const HIDDEN: [(&str, &str, u32); 11] = [
    ("RAS", "id_pfr0_el1", 28),
    ("AMU", "id_pfr0_el1", 20),
    ("RAS_frac", "id_pfr2_el1", 8),
    ("PerfMon", "id_dfr0_el1", 24),
    ("CopTrc", "id_dfr0_el1", 12),
    ("RAS", "id_aa64pfr0_el1", 28),
    ("SVE", "id_aa64pfr0_el1", 32),
    ("MPAM", "id_aa64pfr0_el1", 40),
    ("AMU", "id_aa64pfr0_el1", 44),
    ("MPAM_frac", "id_aa64pfr1_el1", 16),
    ("PMUVer", "id_aa64dfr0_el1", 8),
];

/// The 4-bit field at `shift` of `register`, among the `lines` that `identify.S` printed.
fn field(lines: &[&str], register: &str, shift: u32) -> u64 {
    let digits = lines.iter().find_map(|line| line.strip_prefix(register)).unwrap();
    u64::from_str_radix(digits.trim(), 16).unwrap() >> shift & 0xf
}

/// QEMU has no AMU and no MPAM, so those fields would be 0 even if the hypervisor passed them on.
#[test]
fn no_guest_is_told_of_what_is_not_switched() {
    let sandbox = Sandbox::new();
    build(&sandbox, "identify", "paravirtual", &[KERNEL_HALF, "-DPARAVIRTUAL"]);
    build(&sandbox, "identify", "virt", &[VIRT]);
    let guests = [
        ("untrusted", "paravirtual.elf"),
        ("trusted", "paravirtual.elf"),
        ("unmodified", "virt.bin"),
    ];
    let system = guests.map(|(kind, image)| {
        format!("[[guest]]\nname = '{kind}'\nkind = '{kind}'\nimage = '{image}'\nmemory = '4M'\n")
    });
    for (release, cpu) in [(7, "max"), (10, "max"), (10, "neoverse-n2")] {
        let qemu = support::qemu(release);
        let mut bare = sandbox.program("timeout");
        bare.args([TIMEOUT, &qemu, "-cpu", cpu, "-kernel", "virt.bin"]);
        bare.args("-M virt -nic none -nodefaults -display none -serial stdio".split(' '));
        let bare = Ran::of(&mut bare);
        let real: Vec<_> = bare.status(0).stdout.lines().collect();
        for (register, shift) in [("id_pfr0_el1", 28), ("id_dfr0_el1", 24), ("id_aa64dfr0_el1", 8)]
        {
            assert_ne!(field(&real, register, shift), 0, "there is nothing to hide\n{bare}");
        }

        let ran = sandbox.run(&system.concat(), &["--qemu", &qemu, "--cpu", cpu, "--icount"]);
        for (kind, _) in guests {
            // A busy host may show the start of a line early, and then all of it.
            let mut lines = ran.status(0).lines_of(kind);
            lines.retain(|line| {
                real.iter().any(|it| {
                    it.split(' ').next() == line.split(' ').next() && it.len() == line.len()
                })
            });
            for (name, register, shift) in HIDDEN {
                assert_eq!(field(&lines, register, shift), 0, "{kind}: {register}.{name}\n{ran}");
            }
            // What has no state of its own still shows: the A32 instruction set, and EL0.
            for register in ["id_pfr0_el1", "id_aa64pfr0_el1"] {
                assert_eq!(field(&lines, register, 0), field(&real, register, 0), "{ran}");
            }
        }
    }
}

/// Only `max` has `FEAT_S2FWB`. QEMU keeps no cache contents, so the aliases always agree: this shows
/// that the audit accepts them, and not that it reads them rightly on hardware.
#[test]
fn a_page_that_is_mapped_cacheable_and_not_is_no_violation() {
    let sandbox = Sandbox::new();
    build(&sandbox, "aliases", "aliases", &[KERNEL_HALF]);
    let system = "[[guest]]\nname = 'aliases'\nkind = 'trusted'\nimage = 'aliases.elf'\n"
        .to_owned()
        + &guest("keeper", "untrusted", "keeper", "pages=1 rounds=30");
    for (cpu, audit) in [("cortex-a57", "full"), ("max", "full"), ("cortex-a57", "incremental")] {
        let ran = sandbox.run(&system, &["--cpu", cpu, "--audit", audit]);
        ran.status(0).says("[aliases] I stored through every alias").says("no violation");
        ran.says("[keeper] my secret is intact");
    }
}
