//! States as a few words, without loss: the search never takes two states for one.
//!
//! Within the bounds every page number, value and length is a hexadecimal digit.

use tabique_model::{
    Activity, Content, ExecMode, GuestId, Indexing, Line, Ma, Multiprocessor, Os, Owner, PAGE_SIZE,
    Pa, Page, PageType, Request, Tag, TlbEntry, Va,
};

pub type Packed = [u64; 7];

const DIGITS_IN_WORD: usize = 16;
/// Ends a list, or stands for `None`.
const END: u64 = 15;

/// The whole state.
pub fn pack(state: &Multiprocessor) -> Packed {
    let mut to = Digits::default();
    to.put_core(state, state.memory());
    for on in state.processors() {
        let has_cache = on == 0 || state.context().indexing == Indexing::Vivt;
        for Line { va, ma, value, dirty } in state.cache_on(on).filter(|_| has_cache) {
            to.put([page(va.0), page(ma.0), optional(value), dirty.into()]);
        }
        to.put([END]);
        for TlbEntry { tag, va, ma } in state.tlb_on(on) {
            to.put([
                page(va.0),
                page(ma.0),
                optional(tag.map(|tag| page(tag.table.0))),
                tag.map_or(0, |tag| tag.os.into()),
            ]);
        }
        to.put([END]);
    }
    to.words
}

/// The state that a machine with no cache and no TLB would be in.
pub fn pack_uncached(state: &Multiprocessor) -> Packed {
    let mut to = Digits::default();
    to.put_core(state, state.memory().map(|(ma, _)| (ma, state.coherent_page(ma))));
    state.processors().for_each(|_| to.put([END, END]));
    to.words
}

/// What a guest can tell of a state. Two states are equivalent for it if this is equal.
pub fn pack_view(state: &Multiprocessor, os: GuestId) -> Packed {
    let mut to = Digits::default();
    to.put([state.os(os).is_some().into()]);
    to.put(state.os(os).map_or([0; 4], os_digits));
    for (pa, ma) in state.p2m(os) {
        to.put([page(pa.0), content_digit(state.coherent_page(ma).content)]);
        for (va, target) in state.table(ma).filter(|&(va, _)| state.context().accessible(va)) {
            to.put([page(va.0), optional(state.pa_of(os, target).map(|pa| page(pa.0)))]);
        }
        to.put([END]);
    }
    to.words
}

/// The inverse of [`pack`], given a blank state.
pub fn unpack(mut state: Multiprocessor, words: Packed) -> Multiprocessor {
    let mut from = Digits { words, next: 0 };
    for on in state.processors() {
        let [active, svc, running] = from.take();
        state
            .on(on)
            .edit()
            .set_active_os(present(active).map(guest))
            .set_exec_mode(if svc == 1 { ExecMode::Svc } else { ExecMode::Usr })
            .set_activity(if running == 1 { Activity::Running } else { Activity::Waiting });
    }
    let mut edit = state.edit();
    while let Some([os, curr_page, kind, a, b]) = from.item() {
        edit.set_os(
            guest(os),
            Some(Os { curr_page: Pa(address(curr_page)), hcall: request(kind, a, b) }),
        );
    }
    while let Some([os, pa, ma]) = from.item() {
        edit.set_p2m(guest(os), Pa(address(pa)), Some(Ma(address(ma))));
    }
    while let Some([ma, owner, content]) = from.item() {
        edit.set_page(Ma(address(ma)), page_of(owner, content));
    }
    while let Some([table, va, ma]) = from.item() {
        edit.set_entry(Ma(address(table)), Va(address(va)), Some(Ma(address(ma))));
    }
    for on in state.processors() {
        let mut edit = state.on(on).edit();
        while let Some([va, ma, value, dirty]) = from.item() {
            edit.add_line(Line {
                va: Va(address(va)),
                ma: Ma(address(ma)),
                value: present(value),
                dirty: dirty == 1,
            });
        }
        while let Some([va, ma, table, os]) = from.item() {
            let tag = present(table).map(|table| Tag { table: Ma(address(table)), os: guest(os) });
            edit.add_tlb_entry(TlbEntry { tag, va: Va(address(va)), ma: Ma(address(ma)) });
        }
    }
    state.on(0);
    state
}

#[derive(Default)]
struct Digits {
    words: Packed,
    next: usize,
}

impl Digits {
    fn put<const N: usize>(&mut self, digits: [u64; N]) {
        for digit in digits {
            assert!(digit <= END, "the bounds are too large to pack");
            self.words[self.next / DIGITS_IN_WORD] |= digit << (self.next % DIGITS_IN_WORD * 4);
            self.next += 1;
        }
    }

    fn put_core(&mut self, state: &Multiprocessor, memory: impl Iterator<Item = (Ma, Page)>) {
        for on in state.processors() {
            self.put([
                optional(state.active_on(on).map(u64::from)),
                (state.exec_mode_on(on) == ExecMode::Svc).into(),
                (state.activity_on(on) == Activity::Running).into(),
            ]);
        }
        for (os, record) in state.oss() {
            self.put([os.into()]);
            self.put(os_digits(record));
        }
        self.put([END]);
        state.hypervisor().for_each(|(os, pa, ma)| self.put([os.into(), page(pa.0), page(ma.0)]));
        self.put([END]);
        memory.for_each(|(ma, it)| {
            self.put([page(ma.0), owner_digit(it.owner), content_digit(it.content)])
        });
        self.put([END]);
        state
            .entries()
            .for_each(|(table, va, ma)| self.put([page(table.0), page(va.0), page(ma.0)]));
        self.put([END]);
    }

    fn peek(&self) -> u64 {
        self.words[self.next / DIGITS_IN_WORD] >> (self.next % DIGITS_IN_WORD * 4) & END
    }

    fn take<const N: usize>(&mut self) -> [u64; N] {
        std::array::from_fn(|_| {
            let digit = self.peek();
            self.next += 1;
            digit
        })
    }

    /// The next item of a list.
    fn item<const N: usize>(&mut self) -> Option<[u64; N]> {
        if self.peek() == END {
            self.next += 1;
            return None;
        }
        Some(self.take())
    }
}

fn page(address: u64) -> u64 {
    assert!(address / PAGE_SIZE < END, "the bounds are too large to pack");
    address / PAGE_SIZE
}

fn address(page: u64) -> u64 {
    page * PAGE_SIZE
}

fn guest(digit: u64) -> GuestId {
    digit as GuestId
}

fn optional(digit: Option<u64>) -> u64 {
    digit.unwrap_or(END)
}

fn present(digit: u64) -> Option<u64> {
    (digit != END).then_some(digit)
}

fn os_digits(Os { curr_page, hcall }: Os) -> [u64; 4] {
    let (kind, a, b) = match hcall {
        Some(Request::New { va, pa }) => (0, page(pa.0), page(va.0)),
        Some(Request::Del { va }) => (1, 0, page(va.0)),
        Some(Request::Lswitch { pa }) => (2, page(pa.0), 0),
        Some(Request::PagePin { pa, page_type }) => (3, page(pa.0), page_type as u64),
        Some(Request::PageUnpin { pa }) => (4, page(pa.0), 0),
        None => (END, 0, 0),
    };
    [page(curr_page.0), kind, a, b]
}

fn request(kind: u64, a: u64, b: u64) -> Option<Request> {
    let (pa, va) = (Pa(address(a)), Va(address(b)));
    Some(match kind {
        0 => Request::New { va, pa },
        1 => Request::Del { va },
        2 => Request::Lswitch { pa },
        3 => Request::PagePin { pa, page_type: PageType::from_number(b)? },
        4 => Request::PageUnpin { pa },
        _ => return None,
    })
}

fn owner_digit(owner: Owner) -> u64 {
    match owner {
        Owner::Nobody => 0,
        Owner::Hyp => 1,
        Owner::Os(os) => 2 + u64::from(os),
    }
}

fn content_digit(content: Content) -> u64 {
    match content {
        Content::Other => 0,
        Content::Pt => 1,
        Content::Rw(value) => value.map_or(2, |value| 3 + value),
    }
}

fn page_of(owner: u64, content: u64) -> Page {
    let owner = match owner {
        0 => Owner::Nobody,
        1 => Owner::Hyp,
        os => Owner::Os(guest(os - 2)),
    };
    let content = match content {
        0 => Content::Other,
        1 => Content::Pt,
        value => Content::Rw(value.checked_sub(3)),
    };
    Page { owner, content }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::system::System;
    use crate::{Bounds, Configuration, MultiPlan, Platform};

    #[test]
    fn unpacking_gives_back_every_state_of_a_long_walk() {
        let single = Configuration::all().into_iter().map(Platform::from).collect();
        let plans = [
            MultiPlan::new(Bounds::full(), single),
            MultiPlan::new(Bounds::full_on_two_processors(), Platform::all_on_two_processors()),
        ];
        let mut random = fastrand::Rng::with_seed(1);
        for (plan, &platform) in
            plans.iter().flat_map(|it| it.platforms.iter().map(move |p| (it, p)))
        {
            let system = System::new(plan, platform);
            let mut state = system.first.clone();
            let mut cached = 0;
            for _ in 0..30_000 {
                let it = system.moves[random.usize(..system.moves.len())];
                if it.action.name() != "halt" && state.on(it.on).perform(it.action).is_ok() {
                    assert_eq!(system.unpack(&system.context, pack(&state)), *state.on(0));
                    cached += state.cache().count();
                }
            }
            assert!(cached > 0, "{platform}");
        }
    }
}
