//! The action that a line of a scenario asks for.

use tabique_abi::call::{page_pa, page_va};
use tabique_abi::step::{Operation, Step};

use crate::{Action, Error, Ma, PageType, Request};

impl Action {
    /// What `step` asks for. The five operations come as an `hcall`, for either kind of guest.
    /// `scratch` gives the `ma` that a `hyper new` means by a page's number.
    ///
    /// # Errors
    ///
    /// `bad-argument`, which is decided before the model is asked.
    pub fn of_step(step: Step, scratch: impl FnOnce(u64) -> Ma) -> Result<Self, Error> {
        let [first, second] = step.arguments;
        let (va, pa) = (page_va(first), page_pa(first));
        let call = |request| Self::Hcall { request };
        Ok(match step.operation {
            Operation::New => call(Request::New { va: va?, pa: page_pa(second)? }),
            Operation::Del => call(Request::Del { va: va? }),
            Operation::Lswitch => call(Request::Lswitch { pa: pa? }),
            Operation::Pin => {
                let page_type = PageType::from_number(second).ok_or(Error::BadArgument)?;
                call(Request::PagePin { pa: pa?, page_type })
            }
            Operation::Unpin => call(Request::PageUnpin { pa: pa? }),
            Operation::Read => Self::Read { va: va? },
            Operation::Write => Self::Write { va: va?, value: second },
            Operation::HyperNew => Self::NewHyper { va: va?, ma: scratch(second) },
            Operation::HyperDel => Self::DelHyper { va: va? },
            Operation::HyperRead => Self::ReadHyper { va: va? },
            Operation::HyperWrite => Self::WriteHyper { va: va?, value: second },
            Operation::Exit => Self::Silent,
        })
    }
}
