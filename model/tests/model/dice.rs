//! Seeded choices of contexts, actions and damage.

use fastrand::Rng;
use tabique_model::Request::*;
use tabique_model::*;

use crate::support::*;

pub struct Dice(pub Rng);

impl Dice {
    pub fn of<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.usize(..choices.len())]
    }

    pub fn maybe<T>(&mut self, roll: impl FnOnce(&mut Self) -> T) -> Option<T> {
        (self.0.u8(..4) > 0).then(|| roll(self))
    }

    pub fn os(&mut self) -> GuestId {
        self.of(&[0, 0, 0, 1, 1, 1, 1, GuestId::MAX])
    }

    pub fn va(&mut self) -> Va {
        self.of(&[A, A, B, B, C, RESERVED, Va(u64::MAX)])
    }

    pub fn pa(&mut self) -> Pa {
        self.of(&[ROOT, DATA, DATA, P, P, Q, Pa(u64::MAX)])
    }

    pub fn ma(&mut self) -> Ma {
        if self.0.u8(..32) == 0 { Ma(u64::MAX) } else { Ma(0).plus_pages(self.0.u64(..8)) }
    }

    pub fn value(&mut self) -> Option<u64> {
        self.of(&[None, Some(1), Some(2)])
    }

    pub fn request(&mut self) -> Request {
        let (va, pa) = (self.va(), self.pa());
        self.of(&[
            New { va, pa },
            New { va, pa },
            Del { va },
            Lswitch { pa },
            pin_rw(pa),
            pin_pt(pa),
            PageUnpin { pa },
        ])
    }

    pub fn context(&mut self) -> Context {
        let (indexing, write_policy) = self.of(&VARIANTS);
        Context {
            indexing,
            write_policy,
            max_cache: self.0.usize(1..7),
            max_tlb: self.0.usize(1..5),
            ..context()
        }
    }

    pub fn action(&mut self, state: &State) -> Action {
        let (os, va, ma, value) = (self.os(), self.va(), self.ma(), self.0.u64(..3));
        let request = state.os(os).and_then(|it| it.hcall).unwrap_or_else(|| self.request());
        match self.0.u16(..1000) {
            0 => Action::Halt { os },
            1..300 => self.of(&[Action::Read { va }, Action::Write { va, value }]),
            300..700 => self.of(&[
                request.trusted(ma),
                request.untrusted(os, ma),
                Action::Hcall { request },
            ]),
            700..800 => self.of(&[
                Action::NewHyper { va: RESERVED, ma: HYPER },
                Action::NewHyper { va, ma },
                Action::DelHyper { va },
                Action::ReadHyper { va: RESERVED },
                Action::WriteHyper { va: RESERVED, value },
            ]),
            _ => self.of(&[
                Action::Chmod,
                Action::Chmod,
                Action::RetCtrl,
                Action::Switch { os },
                Action::Reject { os },
                Action::Silent,
            ]),
        }
    }

    pub fn damage(&mut self, state: &mut State) {
        let (os, va, pa, ma) = (self.os(), self.va(), self.pa(), self.ma());
        let content = Content::Rw(self.value());
        let owner = self.of(&[
            Owner::Hyp,
            Owner::Nobody,
            Owner::Os(os),
            Owner::Os(os),
            state.page(ma).owner,
        ]);
        let table = state.current_table(os).filter(|_| self.0.bool()).unwrap_or_else(|| self.ma());
        let tag = self.0.bool().then_some(Tag { table, os });
        let mut edit = state.edit();
        match self.0.u8(..12) {
            0 => edit.set_active_os(self.maybe(Self::os)),
            1 => edit.set_exec_mode(self.of(&[ExecMode::Usr, ExecMode::Svc])),
            2 => edit.set_activity(self.of(&[Activity::Running, Activity::Waiting])),
            3 => edit.set_os(
                os,
                self.maybe(|it| Os { curr_page: pa, hcall: it.0.bool().then(|| it.request()) }),
            ),
            4 | 5 => edit.set_p2m(os, pa, self.maybe(Self::ma)),
            6 | 7 => edit.set_page(
                ma,
                Page { owner, content: self.of(&[content, Content::Pt, Content::Other]) },
            ),
            8 | 9 => edit.set_entry(table, va, self.maybe(Self::ma)),
            10 => edit.add_line(Line { va, ma, value: self.value(), dirty: self.0.bool() }),
            _ => edit.add_tlb_entry(TlbEntry { tag, va, ma }),
        };
    }
}
