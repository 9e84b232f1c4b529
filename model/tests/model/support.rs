//! A small platform: guest 0 is trusted, guest 1 is not.

use tabique_model::Request::*;
use tabique_model::*;

pub const TRUSTED: GuestId = 0;
pub const UNTRUSTED: GuestId = 1;

pub const A: Va = Va(0x1000);
pub const B: Va = Va(0x2000);
pub const C: Va = Va(0x3000);
pub const RESERVED: Va = Va(0x7f_c000_0000);

/// The boot pages: a table and a data page.
pub const ROOT: Pa = Pa(0);
pub const DATA: Pa = Pa(0x1000);
/// Pages to pin. The quota is 2.
pub const P: Pa = Pa(0x1000_0000);
pub const Q: Pa = Pa(0x1000_1000);
pub const R: Pa = Pa(0x1000_2000);

pub const HYPER: Ma = Ma(0x4000);
pub const FREE: Ma = Ma(0x5000);

pub const VIPT: Indexing = Indexing::Vipt { ways: 2 };
pub const VARIANTS: [(Indexing, WritePolicy); 4] = [
    (Indexing::Vivt, WritePolicy::Through),
    (Indexing::Vivt, WritePolicy::Back),
    (VIPT, WritePolicy::Through),
    (VIPT, WritePolicy::Back),
];

pub fn root_of(os: GuestId) -> Ma {
    Ma(0).plus_pages(2 * u64::from(os))
}

pub fn data_of(os: GuestId) -> Ma {
    root_of(os).plus_pages(1)
}

pub fn context() -> Context {
    let guests = vec![Guest::new(true, 2), Guest::new(false, 2)];
    Context { guests, machine: Ma(0)..FREE.plus_pages(4), ..Context::default() }
}

pub fn boot_pages(context: Context) -> Boot {
    with_pages(Boot::new(context))
}

pub fn multiprocessor(context: Context, topology: Topology) -> Multiprocessor {
    with_pages(Boot::on(context, topology)).finish_multiprocessor().unwrap()
}

fn with_pages(mut boot: Boot) -> Boot {
    for os in [TRUSTED, UNTRUSTED] {
        boot.os_page(os, ROOT, root_of(os), Content::Pt);
        boot.os_page(os, DATA, data_of(os), Content::Rw(None));
    }
    boot.hyp_page(HYPER, None);
    boot
}

/// A state that checks, at each step, what must hold of all steps.
#[derive(Clone)]
pub struct Platform(pub State);

impl Platform {
    pub fn new() -> Self {
        Self::with(context())
    }

    pub fn with(context: Context) -> Self {
        Self(boot_pages(context).finish().unwrap())
    }

    #[track_caller]
    pub fn step(&mut self, action: Action) -> Result<Option<u64>, Error> {
        let before = self.0.clone();
        let result = self.0.step(action);
        assert_eq!(self.0.valid_all(), Ok(()), "after {action}");
        assert!(result.is_ok() || self.0 == before, "{action} was refused, and changed the state");
        result
    }

    #[track_caller]
    pub fn ok(&mut self, action: Action) -> &mut Self {
        assert_eq!(self.step(action).err(), None, "{action}");
        self
    }

    #[track_caller]
    pub fn refuses(&mut self, action: Action, error: Error) -> &mut Self {
        assert_eq!(self.step(action), Err(error), "{action}");
        self
    }

    /// Gives the processor to the hypervisor.
    pub fn wait(&mut self) -> &mut Self {
        if self.0.aos_activity() == Activity::Running { self.ok(Action::RetCtrl) } else { self }
    }

    /// Gives the processor to `os`, with no `switch` if it is active.
    pub fn run(&mut self, os: GuestId) -> &mut Self {
        self.wait();
        if self.0.active_os() != Some(os) {
            self.ok(Action::Switch { os });
        }
        self.ok(Action::Chmod)
    }

    /// The running guest does `request` in the way of its kind, and runs on.
    #[track_caller]
    pub fn call(&mut self, request: Request) -> Result<(), Error> {
        let (os, ma) = (self.0.active_os().unwrap(), self.0.free_ma().unwrap_or(FREE));
        if os == TRUSTED {
            return self.step(request.trusted(ma)).map(drop);
        }
        let result = self.ok(Action::Hcall { request }).step(request.untrusted(os, ma));
        if result.is_err() {
            self.ok(Action::Reject { os });
        }
        self.ok(Action::Chmod);
        result.map(drop)
    }

    #[track_caller]
    pub fn does(&mut self, request: Request) -> &mut Self {
        assert_eq!(self.call(request), Ok(()), "{request}");
        self
    }

    #[track_caller]
    pub fn cannot(&mut self, request: Request, error: Error) -> &mut Self {
        assert_eq!(self.call(request), Err(error), "{request}");
        self
    }

    #[track_caller]
    pub fn map(&mut self, va: Va, pa: Pa) -> &mut Self {
        self.does(New { va, pa })
    }

    #[track_caller]
    pub fn write(&mut self, va: Va, value: u64) -> &mut Self {
        self.ok(Action::Write { va, value })
    }

    #[track_caller]
    pub fn reads(&mut self, va: Va, value: u64) -> &mut Self {
        assert_eq!(self.step(Action::Read { va }), Ok(Some(value)));
        self
    }

    pub fn cached(&self) -> Vec<Va> {
        self.0.cache().map(|line| line.va).collect()
    }

    pub fn translated(&self) -> Vec<Va> {
        self.0.tlb().map(|entry| entry.va).collect()
    }
}

pub fn pin_rw(pa: Pa) -> Request {
    PagePin { pa, page_type: PageType::Rw }
}

pub fn pin_pt(pa: Pa) -> Request {
    PagePin { pa, page_type: PageType::Pt }
}
