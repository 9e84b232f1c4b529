//! The actions' conditions, in order, and their effects. `access` has `read` and `write`.
//!
//! Each action checks all its conditions before its first effect, so a refusal changes nothing.

use super::Activity::{Running, Waiting};
use super::{
    Action, Activity, Content, Error, ExecMode, GuestId, Ma, Os, Owner, Pa, Page, PageType,
    Request, State, Stored, Va, Value, require,
};

impl State {
    /// Does an action, in O(log n) plus what it drops or frees. The two reads give a value.
    ///
    /// # Errors
    ///
    /// That of the first condition that fails. The state is then as it was.
    pub fn step(&mut self, action: Action) -> Result<Option<Value>, Error> {
        match action {
            Action::Read { va } => return self.read(self.guest_access(va)?, va).map(Some),
            Action::Write { va, value } => self.write(self.guest_access(va)?, va, value),
            Action::ReadHyper { va } => return self.read(self.hyper_access(va)?, va).map(Some),
            Action::WriteHyper { va, value } => self.write(self.hyper_access(va)?, va, value),
            Action::NewHyper { va, ma } => self.new_hyper(self.hyper_access(va)?, va, ma),
            Action::DelHyper { va } => self.unmap(self.hyper_access(va)?, va),

            Action::NewTrusted { va, pa } => self.new_mapping(self.trusted()?, va, pa),
            Action::DelTrusted { va } => self.del(self.trusted()?, va),
            Action::LswitchTrusted { pa } => self.lswitch(self.trusted()?, pa),
            Action::PagePinTrusted { pa, page_type, ma } => {
                self.page_pin(self.trusted()?, pa, page_type, ma)
            }
            Action::PageUnpinTrusted { pa } => self.page_unpin(self.trusted()?, pa),

            Action::NewUntrusted { os, va, pa } => {
                self.serve(os, action, |s| s.new_mapping(os, va, pa))
            }
            Action::DelUntrusted { os, va } => self.serve(os, action, |s| s.del(os, va)),
            Action::LswitchUntrusted { os, pa } => self.serve(os, action, |s| s.lswitch(os, pa)),
            Action::PagePinUntrusted { os, pa, page_type, ma } => {
                self.serve(os, action, |s| s.page_pin(os, pa, page_type, ma))
            }
            Action::PageUnpinUntrusted { os, pa } => {
                self.serve(os, action, |s| s.page_unpin(os, pa))
            }

            Action::Switch { os } => self.switch(os),
            Action::Hcall { request } => self.hcall(request),
            Action::RetCtrl => self.ret_ctrl(),
            Action::Chmod => self.chmod(),
            Action::Silent => Ok(()),
            Action::Reject { os } => self.reject(os),
            Action::Halt { os } => self.halt(os),
        }
        .map(|()| None)
    }

    // Conditions that several actions share.

    /// R or W.
    #[track_caller]
    fn is(&self, activity: Activity) -> Result<(), Error> {
        let otherwise = if activity == Running { Error::OsNonRunning } else { Error::OsNonWaiting };
        require(self.aos_activity() == activity, otherwise)
    }

    fn exists(&self, os: GuestId) -> Result<Os, Error> {
        self.os(os).ok_or(Error::UnknownOs)
    }

    fn active(&self) -> Result<GuestId, Error> {
        self.active_os().ok_or(Error::UnknownOs)
    }

    /// † No other processor has the guest, so this one may change its tables or take it.
    #[track_caller]
    fn not_elsewhere(&self, os: GuestId) -> Result<(), Error> {
        require(!self.is_active_beside(self.acting, os), Error::OsNonWaiting)
    }

    /// T. Gives the active guest.
    fn trusted(&self) -> Result<GuestId, Error> {
        let os = self.active()?;
        require(self.context.trusted(os), Error::WrongTrust)?;
        self.is(Running)?;
        Ok(os)
    }

    /// U, but for the comparison. Gives the pending call.
    fn pending(&self, os: GuestId) -> Result<Request, Error> {
        let hcall = self.exists(os)?.hcall;
        require(!self.context.trusted(os), Error::WrongTrust)?;
        self.is(Waiting)?;
        self.not_elsewhere(os)?;
        hcall.ok_or(Error::WrongHcall)
    }

    /// Accessible, then R. Gives the active guest.
    fn guest_access(&self, va: Va) -> Result<GuestId, Error> {
        require(self.context.accessible(va), Error::NoAccessVaOs)?;
        self.is(Running)?;
        self.active()
    }

    /// Reserved, then W. Gives the active guest.
    fn hyper_access(&self, va: Va) -> Result<GuestId, Error> {
        require(!self.context.accessible(va), Error::NoAccessVaHyp)?;
        self.is(Waiting)?;
        self.active()
    }

    /// U, then the operation, whose success clears the pending call.
    fn serve(
        &mut self,
        os: GuestId,
        action: Action,
        operation: impl FnOnce(&mut Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        require(Some(self.pending(os)?) == action.request(), Error::WrongHcall)?;
        operation(self)?;
        self.set_hcall(os, None);
        Ok(())
    }

    // The five operations, and the hypervisor's forms of the first two.

    fn new_mapping(&mut self, os: GuestId, va: Va, pa: Pa) -> Result<(), Error> {
        require(self.context.accessible(va), Error::NoAccessVaOs)?;
        let ma = self.ma_of(os, pa).ok_or(Error::InvalidPadd)?;
        self.map(os, va, ma)
    }

    fn new_hyper(&mut self, os: GuestId, va: Va, ma: Ma) -> Result<(), Error> {
        let usable = matches!(self.page(ma), Page { owner: Owner::Hyp, content: Content::Rw(_) });
        require(usable, Error::InvalidMadd)?;
        self.map(os, va, ma)
    }

    fn map(&mut self, os: GuestId, va: Va, ma: Ma) -> Result<(), Error> {
        let table = self.current_table(os).ok_or(Error::InvalidPadd)?;
        require(self.entry(table, va).is_none(), Error::VaddInUse)?;
        self.edit().set_entry(table, va, Some(ma));
        Ok(())
    }

    fn del(&mut self, os: GuestId, va: Va) -> Result<(), Error> {
        require(self.context.accessible(va), Error::NoAccessVaOs)?;
        self.unmap(os, va)
    }

    fn unmap(&mut self, os: GuestId, va: Va) -> Result<(), Error> {
        let table = self.current_table(os).ok_or(Error::InvalidVadd)?;
        let ma = self.entry(table, va).ok_or(Error::InvalidVadd)?;
        self.invalidate(os, va, ma);
        self.edit().set_entry(table, va, None);
        Ok(())
    }

    fn lswitch(&mut self, os: GuestId, pa: Pa) -> Result<(), Error> {
        let ma = self.ma_of(os, pa).ok_or(Error::InvalidPadd)?;
        require(self.content(ma) == Content::Pt, Error::WrongPageType)?;
        let record = self.exists(os)?;
        self.flush_for(&[Some(os)]);
        self.edit().set_os(os, Some(Os { curr_page: pa, ..record }));
        Ok(())
    }

    fn page_pin(&mut self, os: GuestId, pa: Pa, page_type: PageType, ma: Ma) -> Result<(), Error> {
        require(self.ma_of(os, pa).is_none(), Error::PaddInUse)?;
        require(!self.context.in_boot_area(os, pa), Error::PaddInUse)?;
        require(self.pinned(os) < self.context.quota(os), Error::OutOfMemory)?;
        require(self.is_free(ma), Error::InvalidMadd)?;
        let content = match page_type {
            PageType::Rw => Content::Rw(Stored::default()),
            PageType::Pt => Content::Pt,
        };
        self.edit().set_page(ma, Page { owner: Owner::Os(os), content }).set_p2m(os, pa, Some(ma));
        Ok(())
    }

    fn page_unpin(&mut self, os: GuestId, pa: Pa) -> Result<(), Error> {
        let ma = self.ma_of(os, pa).ok_or(Error::InvalidPadd)?;
        // By `valid_virtual_mapping`, any table that maps the page is this guest's.
        require(!self.is_mapped(ma), Error::PageInUse)?;
        require(!self.context.in_boot_area(os, pa), Error::PageInUse)?;
        require(self.exists(os)?.curr_page != pa, Error::PageInUse)?;
        require(!self.has_accessible_entries(ma), Error::PageInUse)?;
        self.free(os, pa, ma);
        Ok(())
    }

    fn free(&mut self, os: GuestId, pa: Pa, ma: Ma) {
        self.forget_page(ma);
        self.clear_table(ma);
        self.edit().set_p2m(os, pa, None).set_page(ma, Page::FREE);
    }

    // Control.

    fn switch(&mut self, os: GuestId) -> Result<(), Error> {
        require(self.exists(os)?.hcall.is_none(), Error::PendingHcall)?;
        self.is(Waiting)?;
        self.not_elsewhere(os)?;
        self.activate(Some(os));
        Ok(())
    }

    /// † The processor gives up its guest, which another may then take.
    pub(crate) fn leave(&mut self) -> Result<(), Error> {
        self.is(Waiting)?;
        self.active()?;
        self.activate(None);
        Ok(())
    }

    fn activate(&mut self, next: Option<GuestId>) {
        self.flush_for(&[self.active_os(), next]);
        self.edit().set_active_os(next);
    }

    fn hcall(&mut self, request: Request) -> Result<(), Error> {
        let os = self.active()?;
        require(!self.context.trusted(os), Error::WrongTrust)?;
        self.ret_ctrl()?;
        self.set_hcall(os, Some(request));
        Ok(())
    }

    fn ret_ctrl(&mut self) -> Result<(), Error> {
        self.is(Running)?;
        self.edit().set_activity(Waiting).set_exec_mode(ExecMode::Svc);
        Ok(())
    }

    fn chmod(&mut self) -> Result<(), Error> {
        self.is(Waiting)?;
        let os = self.active()?;
        require(self.exists(os)?.hcall.is_none(), Error::PendingHcall)?;
        let mode = if self.context.trusted(os) { ExecMode::Svc } else { ExecMode::Usr };
        self.edit().set_activity(Running).set_exec_mode(mode);
        Ok(())
    }

    /// Any pending call may be rejected: a real hypervisor also has limits that the model lacks.
    fn reject(&mut self, os: GuestId) -> Result<(), Error> {
        self.pending(os)?;
        self.set_hcall(os, None);
        Ok(())
    }

    fn halt(&mut self, os: GuestId) -> Result<(), Error> {
        self.exists(os)?;
        self.is(Waiting)?;
        self.not_elsewhere(os)?;
        if self.active_os() == Some(os) {
            self.activate(None);
        }
        self.for_each_page(os, |s, pa, ma| s.free(os, pa, ma));
        self.edit().set_os(os, None);
        Ok(())
    }

    fn set_hcall(&mut self, os: GuestId, hcall: Option<Request>) {
        let record = self.os(os).map(|record| Os { hcall, ..record });
        self.edit().set_os(os, record);
    }
}
