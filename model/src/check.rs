//! The invariants on the whole state, or on what has changed.

use crate::invariant::{Parts, Witness};
use crate::touched::Touched;
use crate::{
    Breach, GuestId, Invariant, Line, Ma, Os, Pa, Page, ProcessorId, Slot, State, TlbEntry, Va,
    Violation,
};

impl State {
    /// Checks the 12 invariants on the whole state, in O(n log n). Any state can be checked.
    ///
    /// # Errors
    ///
    /// The first invariant that is broken, in the order of [`Invariant::ALL`].
    pub fn valid_state(&self) -> Result<(), Violation> {
        self.valid_parts(&Whole(self)).map_err(|broken| self.violation(broken))
    }

    /// Checks the 12 invariants wherever the journal's changes could have broken them.
    ///
    /// If the state was valid when the journal was last empty, this names the same invariant as
    /// [`valid_state`](Self::valid_state), whatever steps or edits came since. After steps it costs
    /// O(changes · log n). Without a journal it checks the whole state.
    ///
    /// # Errors
    ///
    /// The first invariant that is broken.
    pub fn valid_changes(&self) -> Result<(), Violation> {
        let Some(touched) = Touched::of(self) else { return self.valid_state() };
        self.valid_parts(&touched).map_err(|broken| self.violation(broken))
    }

    /// As [`valid_state`](Self::valid_state), and then the [`Auxiliary`](crate::Auxiliary)
    /// invariants.
    ///
    /// # Errors
    ///
    /// The first invariant that is broken.
    pub fn valid_all(&self) -> Result<(), Breach> {
        self.all_on(&Whole(self))
    }

    /// Is to [`valid_all`](Self::valid_all) what [`valid_changes`](Self::valid_changes) is to
    /// [`valid_state`](Self::valid_state).
    ///
    /// # Errors
    ///
    /// The first invariant that is broken.
    pub fn valid_all_changes(&self) -> Result<(), Breach> {
        Touched::of(self).map_or_else(|| self.valid_all(), |touched| self.all_on(&touched))
    }

    fn all_on(&self, parts: &impl Parts) -> Result<(), Breach> {
        self.valid_parts(parts).map_err(|(it, at)| self.breach(it.name(), it.statement(), at))?;
        self.auxiliary_parts(parts).map_err(|(it, at)| self.breach(it.name(), it.statement(), at))
    }

    fn violation(&self, (invariant, at): (Invariant, Witness)) -> Violation {
        Violation { invariant, guest: at.guest, va: at.va, pa: self.pa_at(at), ma: at.ma }
    }

    fn breach(&self, name: &'static str, statement: &'static str, at: Witness) -> Breach {
        let processor = at.processor.filter(|_| self.processors.len() > 1);
        let Witness { guest, va, ma, .. } = at;
        Breach { name, statement, processor, guest, va, pa: self.pa_at(at), ma }
    }

    /// A witness with a guest and a page also gets the `pa`, if the guest has one for it.
    fn pa_at(&self, at: Witness) -> Option<Pa> {
        at.pa.or_else(|| self.pa_of(at.guest?, at.ma?))
    }
}

struct Whole<'a>(&'a State);

impl Parts for Whole<'_> {
    fn processors(&self) -> impl Iterator<Item = ProcessorId> {
        self.0.processor_ids()
    }

    fn oss(&self) -> impl Iterator<Item = (GuestId, Os)> {
        self.0.oss()
    }

    fn p2m(&self) -> impl Iterator<Item = (GuestId, Pa, Ma)> {
        self.0.hypervisor()
    }

    fn pages(&self) -> impl Iterator<Item = (Ma, Page)> {
        self.0.memory()
    }

    fn entries(&self) -> impl Iterator<Item = (Ma, Va, Ma)> {
        self.0.entries()
    }

    fn lines(&self) -> impl Iterator<Item = (Slot, Line)> {
        self.0.lines()
    }

    fn tlbs(&self) -> impl Iterator<Item = (ProcessorId, TlbEntry)> {
        self.processors().flat_map(|on| self.0.processor(on).tlb.iter().map(move |it| (on, it)))
    }
}
