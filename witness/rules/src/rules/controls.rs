//! Registers, the second half: EL2's controls confine a guest, trap all that is not switched, and
//! keep table walks coherent.

use crate::arm::{Register, Registers, bit, field};
use crate::finding::Judged;
use crate::state::Context;
use crate::{Finding, Kind, Rule, Witness};

/// A control, by its name and its bit; whether it must be set or clear; and what follows if not.
type Demand = (&'static str, u32, bool, &'static str);

const SET: bool = true;
const CLEAR: bool = false;
const SHARED: &str = "guests share the registers that it traps";

const HCR: &[Demand] = &[
    ("VM", 0, SET, "stage 2 is off"),
    ("FMO", 3, SET, "the guest takes the machine's interrupts"),
    ("IMO", 4, SET, "the guest takes the machine's interrupts, and can keep the processor"),
    ("AMO", 5, SET, "the guest takes the machine's errors"),
    ("DC", 12, CLEAR, "the guest's stage 1 is ignored"),
    ("TSC", 19, SET, "the guest can call the firmware"),
    ("TIDCP", 20, SET, SHARED),
    ("TACR", 21, SET, SHARED),
    ("TGE", 27, CLEAR, "EL1 is bypassed"),
    ("RW", 31, SET, "EL1 is in AArch32"),
    ("CD", 32, CLEAR, "the guest's data is not coherent with EL2's"),
    ("ID", 33, CLEAR, "the guest's instructions are not coherent with EL2's"),
    ("E2H", 34, CLEAR, "EL2's registers mean something else"),
    ("APK", 40, CLEAR, "guests share the keys of pointer authentication"),
    ("API", 41, CLEAR, "guests share the keys of pointer authentication"),
    ("FIEN", 47, CLEAR, "the guest can inject hardware errors"),
    ("EnSCXT", 53, CLEAR, "guests share SCXTNUM"),
    ("ATA", 56, CLEAR, "guests share the registers of memory tagging"),
];

impl Witness<'_> {
    pub(crate) fn check_controls(
        &mut self,
        context: &Context,
        registers: &mut dyn Registers,
    ) -> Judged {
        let (id, has) = (context.guest, &self.processor);
        let untrusted = self.kind(id) == Kind::Untrusted;
        let found = |detail| Finding::new(Rule::Registers, id, detail).site("resumed", self.site);
        let mut demand = |register: Register, demands: &[(bool, Demand)]| {
            let value = registers.read(register);
            let mut applying = demands.iter().filter(|(applies, _)| *applies).map(|(_, it)| it);
            match applying.find(|(_, number, set, _)| bit(value, *number) != *set) {
                Some((name, _, set, harm)) => {
                    let state = if *set { "clear" } else { "set" };
                    Err(found(format!("{}.{name} is {state}, so {harm}", register.name())))
                }
                None => Ok(value),
            }
        };
        let of_hcr = [
            (untrusted, ("TVM", 26, SET, "an untrusted guest controls its own MMU")),
            (has.limited_ordering, ("TLOR", 35, SET, SHARED)),
            (has.error_records, ("TERR", 36, SET, SHARED)),
        ];
        let always = HCR.iter().map(|demand| (true, *demand));
        demand(Register::HCR_EL2, &always.chain(of_hcr).collect::<Vec<_>>())?;
        demand(
            Register::CPTR_EL2,
            &[
                (has.scalable_vectors, ("TZ", 8, SET, SHARED)),
                (has.scalable_matrices, ("TSM", 12, SET, SHARED)),
                (has.activity_monitors, ("TAM", 30, SET, SHARED)),
            ],
        )?;
        let mdcr =
            demand(Register::MDCR_EL2, &[(has.performance_monitors, ("TPM", 6, SET, SHARED))])?;
        // TDE sets the other debug traps. TDA may be clear, and its registers are then compared.
        let is_needed = !bit(mdcr, 8);
        demand(
            Register::MDCR_EL2,
            &[(is_needed, ("TDOSA", 10, SET, SHARED)), (is_needed, ("TDRA", 11, SET, SHARED))],
        )?;
        let incoherent = "EL2's stores and the walker's reads are not coherent";
        demand(
            Register::SCTLR_EL2,
            &[(true, ("M", 0, SET, incoherent)), (true, ("C", 2, SET, incoherent))],
        )?;

        let walks = [(true, Register::VTCR_EL2, 8)].into_iter();
        let walks = walks.chain([8, 24].map(|low| (untrusted, Register::TCR_EL1, low)));
        for (_, register, low) in walks.filter(|(applies, ..)| *applies) {
            if !is_coherent(field(registers.read(register), low, 6)) {
                let name = register.name();
                let what = "walks that are not write-back and shareable";
                return Err(found(format!("{name} asks for {what}, so {incoherent}")));
            }
        }
        if untrusted && context.halves.contains(&None) {
            let detail = "it is untrusted, and its MMU is off, or has other than 4 KiB pages";
            return Err(found(detail.into()));
        }
        Ok(())
    }
}

/// `attributes` are the fields `IRGN`, `ORGN` and `SH` of a translation control register.
fn is_coherent(attributes: u64) -> bool {
    // Both encodings of write-back have the low bit set, and both of shareable the high one.
    attributes & 0b10_01_01 == 0b10_01_01
}
