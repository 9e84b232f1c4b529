//! Why an action or a call was refused.

use crate::named::named_enum;

named_enum! {
    /// The model's errors, and `bad-argument`. The number is the status that a guest gets.
    Error {
        /// The `va` is not mapped.
        InvalidVadd = 1, "invalid-vadd";
        /// A data page where a table is needed, or the reverse.
        WrongPageType = 2, "wrong-page-type";
        /// The `va` is reserved for the hypervisor.
        NoAccessVaOs = 3, "no-access-va-os";
        /// The `va` is not reserved for the hypervisor.
        NoAccessVaHyp = 4, "no-access-va-hyp";
        /// A guest is running, and the action is the hypervisor's.
        OsNonWaiting = 5, "os-non-waiting";
        /// The hypervisor is running, and the action is a guest's.
        OsNonRunning = 6, "os-non-running";
        /// The guest has a pending call.
        PendingHcall = 7, "pending-hcall";
        /// The `pa` is not pinned.
        InvalidPadd = 8, "invalid-padd";
        /// The `pa` is pinned already, or lies in the boot area.
        PaddInUse = 9, "padd-in-use";
        /// The `va` is mapped already.
        VaddInUse = 10, "vadd-in-use";
        /// The page is mapped, current, a table with entries, or in the boot area.
        PageInUse = 11, "page-in-use";
        /// The guest's quota or table budget is spent.
        OutOfMemory = 12, "out-of-memory";
        /// The action is for the other kind of guest.
        WrongTrust = 13, "wrong-trust";
        /// The guest's pending call is not this request.
        WrongHcall = 14, "wrong-hcall";
        /// No such guest.
        UnknownOs = 15, "unknown-os";
        /// The `ma` is not a page that the action may use.
        InvalidMadd = 16, "invalid-madd";
        /// An argument is misaligned, out of range or unknown. Outside the model.
        BadArgument = 17, "bad-argument";
    }
}

impl Error {
    /// The value of `x0` for a call's result.
    #[inline]
    pub const fn status(result: Result<(), Self>) -> u64 {
        match result {
            Ok(()) => 0,
            Err(error) => error as u64,
        }
    }
}

impl core::error::Error for Error {}
