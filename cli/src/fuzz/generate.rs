//! Random scenarios. The model's state guides the choices, so that most lines succeed and the
//! states grow deep, while the rest break each condition in turn.

use fastrand::Rng;
use tabique_abi::layout::{
    BOOT_INFO, FIRST_TABLE, IMAGE, LOWER_HALF_END, PA_END, PINNABLE, RESERVED, SCRATCH_PAGES,
};
use tabique_abi::plan::BASE_TABLE_BUDGET;
use tabique_abi::step::{Move, Operation, Step};
use tabique_abi::{GuestId, Ma, PAGE_SIZE, Pa, PageType, Switch, Va};
use tabique_model::{Content, State};

use crate::Result;
use crate::scenario::model::Model;
use crate::scenario::parse::KINDS;
use crate::scenario::session::Setup;
use crate::scenario::{Argument, Guest, Scenario};

/// The name of the guest whose results must not depend on its neighbours.
pub const SUBJECT: &str = "a";

/// What one level-3 table translates.
const REGION: u64 = 512 * PAGE_SIZE;
const VA_REGIONS: u64 = 3;
const RESERVED_REGIONS: u64 = 2;
const PA_REGIONS: u64 = 4;
const PAGES_PER_REGION: u64 = 6;
const PA_COUNT: u64 = PA_REGIONS * PAGES_PER_REGION;
const LONGEST_TURN: usize = 24;

// The model has no table budget, so no line may spend it: not if every page becomes a table and
// every region is mapped in each. The reserved regions share their level-2 table.
const _: () = assert!(
    (PA_COUNT + 1) * (2 * VA_REGIONS + RESERVED_REGIONS + 1) + 2 * PA_REGIONS <= BASE_TABLE_BUDGET
);

/// Each operation's weight while a guest builds up, and while it tears down.
const WEIGHTS: [(Operation, [u32; 2]); 11] = [
    (Operation::Pin, [14, 4]),
    (Operation::New, [18, 4]),
    (Operation::Del, [5, 26]),
    (Operation::Unpin, [3, 20]),
    (Operation::Lswitch, [6, 8]),
    (Operation::Read, [22, 16]),
    (Operation::Write, [18, 10]),
    (Operation::HyperNew, [4, 2]),
    (Operation::HyperDel, [2, 4]),
    (Operation::HyperRead, [4, 3]),
    (Operation::HyperWrite, [4, 3]),
];

/// Two scenarios, of `steps` lines together, in which [`SUBJECT`] has the same lines and all else
/// differs: with several processors, also where it runs. Each line expects what the model gives.
pub fn pair(rng: &mut Rng, steps: usize, is_mixed: bool, setup: &Setup) -> Result<[Scenario; 2]> {
    let subject = guest(rng, SUBJECT, is_mixed);
    let mut first = Generator::new(rng.fork(), &subject, is_mixed, setup)?;
    while first.scenario.lines.len() < steps / 2 {
        let guest = first.rng.u8(..first.scenario.guests.len() as u8);
        first.turn(guest, steps / 2)?;
    }

    let mut second = Generator::new(rng.fork(), &subject, is_mixed, setup)?;
    let own: Vec<Step> =
        subject_lines(&first.scenario).map(|at| first.scenario.lines[at].step).collect();
    let (mut own, length) = (own.as_slice(), steps - steps / 2);
    while let Some(room @ 1..) = length.checked_sub(second.scenario.lines.len()) {
        if second.rng.usize(..room) < own.len() {
            let turn = second.rng.usize(1..=LONGEST_TURN).min(own.len());
            let later = own.len() - turn;
            let steps = own.split_off(..turn).unwrap_or_default();
            for (done, &step) in steps.iter().enumerate() {
                second.wander(second.subject, length - later - (turn - done))?;
                second.push(Step { guest: second.subject, ..step })?;
            }
        } else {
            let guests = second.scenario.guests.len() as u8;
            let neighbour = (second.subject + second.rng.u8(1..guests)) % guests;
            second.turn(neighbour, length - own.len())?;
        }
    }
    Ok([first.scenario, second.scenario])
}

/// The indices of the lines that [`SUBJECT`] performs itself.
pub fn subject_lines(scenario: &Scenario) -> impl Iterator<Item = usize> {
    let subject = scenario.guest_named(SUBJECT);
    (0..scenario.lines.len()).filter(move |&index| {
        let step = scenario.lines[index].step;
        Some(step.guest) == subject && !step.operation.is_hyper()
    })
}

fn guest(rng: &mut Rng, name: &str, is_mixed: bool) -> Guest {
    let quota = if rng.u8(..3) == 0 { rng.u64(0..6) } else { rng.u64(6..=PA_COUNT) };
    let kind = KINDS[rng.usize(..KINDS.len())];
    let switch = is_mixed.then(|| Switch::ALL[rng.usize(..Switch::ALL.len())]);
    Guest { name: name.into(), kind, quota, switch }
}

struct Generator {
    rng: Rng,
    scenario: Scenario,
    model: Model,
    subject: GuestId,
    cpus: u8,
    /// All guests draw on the same few addresses, so that synonyms and homonyms abound.
    accessible: Vec<u64>,
    reserved: Vec<u64>,
    pinnable: Vec<u64>,
    tearing_down: bool,
    /// A stale translation shows only if the next lines go back to it.
    last_va: u64,
}

impl Generator {
    fn new(mut rng: Rng, subject: &Guest, is_mixed: bool, setup: &Setup) -> Result<Self> {
        let neighbours = &["b", "c", "d"][..rng.usize(1..=3)];
        let mut guests: Vec<Guest> =
            neighbours.iter().map(|name| guest(&mut rng, name, is_mixed)).collect();
        let place = rng.usize(..=guests.len());
        guests.insert(place, subject.clone());
        let cpus = setup.settings.cpus.unwrap_or(1);
        Ok(Self {
            cpus,
            model: Model::new(&guests, cpus, setup)?,
            scenario: Scenario { file: "fuzz".into(), guests, lines: Vec::new() },
            subject: place as GuestId,
            accessible: addresses(&mut rng, 0..RESERVED.0, VA_REGIONS),
            reserved: addresses(&mut rng, RESERVED.0..LOWER_HALF_END.0, RESERVED_REGIONS),
            pinnable: addresses(&mut rng, PINNABLE.0..PA_END.0, PA_REGIONS),
            tearing_down: false,
            last_va: 0,
            rng,
        })
    }

    /// Adds some lines of `guest`, but not past `length`.
    fn turn(&mut self, guest: GuestId, length: usize) -> Result<()> {
        self.tearing_down ^= self.rng.u8(..12) == 0;
        for _ in 0..self.rng.usize(1..=LONGEST_TURN).min(length - self.scenario.lines.len()) {
            self.wander(guest, length)?;
            if self.scenario.lines.len() == length {
                break;
            }
            let draws = [(); 3].map(|()| self.operation());
            let careless = self.rng.u8(..5) == 0;
            let promising = draws.into_iter().find(|it| careless || self.is_promising(guest, *it));
            let operation = promising.unwrap_or(draws[0]);
            let guest = if operation.is_hyper() { self.scenario.acted_last() } else { guest };
            let mut step = Step { guest, operation, arguments: self.arguments(guest, operation) };
            if self.rng.u8(..12) == 0 {
                self.spoil(&mut step);
            }
            self.push(step)?;
        }
        Ok(())
    }

    /// Now and then moves `guest`, but adds no line past `length`. A stale entry shows only if its
    /// guest leaves a processor and is back soon, so moves are frequent.
    fn wander(&mut self, guest: GuestId, length: usize) -> Result<()> {
        if self.cpus > 1 && self.scenario.lines.len() < length && self.rng.u8(..6) == 0 {
            let processor = self.rng.u8(..self.cpus);
            self.push(Move::new(guest, processor).into())?;
        }
        Ok(())
    }

    fn push(&mut self, step: Step) -> Result<()> {
        self.scenario.push(step, self.model.perform(step)?);
        Ok(())
    }

    fn operation(&mut self) -> Operation {
        let column = usize::from(self.tearing_down);
        let mut point = self.rng.u32(..WEIGHTS.iter().map(|(_, it)| it[column]).sum::<u32>());
        for (operation, weights) in WEIGHTS {
            match point.checked_sub(weights[column]) {
                Some(rest) => point = rest,
                None => return operation,
            }
        }
        unreachable!("the point is below the sum of the weights")
    }

    /// Whether `operation` has anything to work on.
    fn is_promising(&self, guest: GuestId, operation: Operation) -> bool {
        let state = self.model.state();
        let mut entries = state.table(state.current_table(guest).unwrap_or_default());
        match operation {
            Operation::Pin => state.pinned(guest) < self.scenario.guests[usize::from(guest)].quota,
            Operation::Unpin => state.pinned(guest) > 0,
            Operation::Del | Operation::Read | Operation::Write => {
                entries.next().is_some_and(|(va, _)| va < RESERVED)
            }
            _ => true,
        }
    }

    fn arguments(&mut self, guest: GuestId, operation: Operation) -> [u64; 2] {
        match operation {
            Operation::Pin => {
                let page_type = if self.rng.u8(..5) == 0 { PageType::Pt } else { PageType::Rw };
                [self.pa(guest, |_, ma| ma.is_none()), page_type as u64]
            }
            Operation::Unpin => {
                let mapped: Vec<Ma> = self.model.state().entries().map(|(_, _, ma)| ma).collect();
                [self.pa(guest, |_, ma| ma.is_some_and(|ma| !mapped.contains(&ma))), 0]
            }
            Operation::Lswitch if self.rng.u8(..4) == 0 => [FIRST_TABLE.0, 0],
            Operation::Lswitch => [self.pa(guest, holds(PageType::Pt)), 0],
            Operation::New => {
                [self.va(guest, operation, false), self.pa(guest, holds(PageType::Rw))]
            }
            Operation::HyperNew => {
                [self.va(guest, operation, false), self.rng.u64(..=SCRATCH_PAGES)]
            }
            Operation::Write | Operation::HyperWrite => {
                [self.va(guest, operation, true), self.rng.u64(..)]
            }
            _ => [self.va(guest, operation, true), 0],
        }
    }

    /// Usually a `va` of the right range that is `mapped` or not, as `operation` needs.
    fn va(&mut self, guest: GuestId, operation: Operation, mapped: bool) -> u64 {
        let reserved = operation.is_hyper() != (self.rng.u8(..16) == 0);
        if self.rng.u8(..4) != 0 || reserved != (self.last_va >= RESERVED.0) {
            let pool = if reserved { &self.reserved } else { &self.accessible };
            let fits = |va| self.model.state().translate(guest, Va(va)).is_some() == mapped;
            self.last_va = prefer(&mut self.rng, pool, fits);
        }
        self.last_va
    }

    /// Usually a `pa` whose page, or lack of one, `fits`.
    fn pa(&mut self, guest: GuestId, fits: impl Fn(&State, Option<Ma>) -> bool) -> u64 {
        let state = self.model.state();
        match self.rng.u8(..24) {
            0 => FIRST_TABLE.0,
            1 => BOOT_INFO.0,
            2 => IMAGE.0 - PAGE_SIZE,
            _ => {
                prefer(&mut self.rng, &self.pinnable, |pa| fits(state, state.ma_of(guest, Pa(pa))))
            }
        }
    }

    /// Flips one bit of one argument, to find an address that aliases another.
    fn spoil(&mut self, step: &mut Step) {
        let arguments = Argument::of(step.operation);
        let index = self.rng.usize(..arguments.len());
        let mut flip = 1 << self.rng.u8(..64);
        // A new address that is valid could take more tables than the budget allows for.
        let allocates =
            matches!(step.operation, Operation::New | Operation::HyperNew | Operation::Pin);
        if allocates && (PAGE_SIZE..LOWER_HALF_END.0).contains(&flip) {
            flip = if arguments[index] == Argument::Va { LOWER_HALF_END.0 } else { PA_END.0 };
        }
        step.arguments[index] ^= flip;
    }
}

fn holds(page_type: PageType) -> impl Fn(&State, Option<Ma>) -> bool {
    move |state, ma| {
        ma.is_some_and(|ma| (state.page(ma).content == Content::Pt) == (page_type == PageType::Pt))
    }
}

/// Pages of `regions` regions of `range`: its two ends, and some between.
fn addresses(rng: &mut Rng, range: std::ops::Range<u64>, regions: u64) -> Vec<u64> {
    let mut starts = vec![range.start, range.end - REGION];
    starts.extend((2..regions).map(|_| rng.u64(range.clone()) / REGION * REGION));
    let last = REGION / PAGE_SIZE - 1;
    let mut pages = vec![0, 1, last];
    pages.resize_with(PAGES_PER_REGION as usize, || rng.u64(..last));
    starts.iter().flat_map(|start| pages.iter().map(move |page| start + page * PAGE_SIZE)).collect()
}

/// Any of `pool`, but seven times in eight one that `fits`, if there is one.
fn prefer(rng: &mut Rng, pool: &[u64], fits: impl Fn(u64) -> bool) -> u64 {
    let start = rng.usize(..pool.len());
    let careful = rng.u8(..8) != 0;
    let mut all = pool[start..].iter().chain(&pool[..start]).copied();
    all.find(|it| !careful || fits(*it)).unwrap_or(pool[start])
}
