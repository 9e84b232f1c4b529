//! A copy of an image, and changes to its instructions. They are found by their encodings,
//! so that they do not depend on where the compiler puts them.

use std::sync::LazyLock;

use crate::support::Sandbox;

/// The instructions whose bits under `mask` are `bits`.
#[derive(Clone, Copy)]
pub struct Pattern {
    pub bits: u32,
    pub mask: u32,
}

impl Pattern {
    pub const fn exactly(bits: u32) -> Self {
        Self { bits, mask: u32::MAX }
    }

    /// With any register in its lowest five bits.
    pub const fn any_register(bits: u32) -> Self {
        Self { bits, mask: !31 }
    }

    fn matches(self, word: u32) -> bool {
        word & self.mask == self.bits
    }
}

/// `SYS` or `MSR`, by the five numbers that the Arm manual gives it.
pub const fn system(op0: u32, op1: u32, crn: u32, crm: u32, op2: u32) -> Pattern {
    Pattern::any_register(0xd500_0000 | op0 << 19 | op1 << 16 | crn << 12 | crm << 8 | op2 << 5)
}

const NOP: u32 = 0xd503_201f;
/// How many instructions apart two are that belong together, at most.
const NEAR: usize = 5;

static RELEASE: LazyLock<Vec<u32>> = LazyLock::new(|| exported(&["--release"]));

fn exported(options: &[&str]) -> Vec<u32> {
    let sandbox = Sandbox::new();
    sandbox.tabique(&[&["export", "-o", "out"], options].concat()).status(0);
    let mut bytes = std::fs::read(sandbox.path("out/tabique.img")).unwrap();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word)).collect()
}

pub struct Image(Vec<u32>);

impl Image {
    pub fn release() -> Self {
        Self(RELEASE.clone())
    }

    pub fn checked() -> Self {
        Self(exported(&[]))
    }

    /// Whether it differs from the release image.
    pub fn is_patched(&self) -> bool {
        self.0 != *RELEASE
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.0.iter().flat_map(|word| word.to_le_bytes()).collect()
    }

    pub fn all(&self, pattern: Pattern) -> Vec<usize> {
        (0..self.0.len()).filter(|at| pattern.matches(self.0[*at])).collect()
    }

    /// The nearest `wanted` before each `anchor`, with that anchor.
    fn pairs_before(&self, anchor: Pattern, wanted: Pattern) -> Vec<(usize, usize)> {
        let find = |at: usize| (at - NEAR..at).rfind(|it| wanted.matches(self.0[*it]));
        self.all(anchor).into_iter().filter_map(|at| Some((find(at)?, at))).collect()
    }

    /// The nearest `wanted` before each `anchor`.
    pub fn before(&self, anchor: Pattern, wanted: Pattern) -> Vec<usize> {
        self.pairs_before(anchor, wanted).into_iter().map(|(found, _)| found).collect()
    }

    /// The nearest `wanted` after each `anchor`.
    pub fn after(&self, anchor: Pattern, wanted: Pattern) -> Vec<usize> {
        let find = |at: usize| (at + 1..=at + NEAR).find(|it| wanted.matches(self.0[*it]));
        self.all(anchor).into_iter().filter_map(find).collect()
    }

    pub fn change(&mut self, places: Vec<usize>, how: impl Fn(u32) -> u32) {
        places.into_iter().for_each(|at| self.0[at] = how(self.0[at]));
    }

    pub fn remove(&mut self, places: Vec<usize>) {
        self.change(places, |_| NOP);
    }

    /// Each `old` becomes `new`, with the same register.
    pub fn replace(&mut self, old: Pattern, new: Pattern) {
        self.change(self.all(old), |word| new.bits | word & 31);
    }

    /// Each `instruction` gets the zero register as its operand.
    pub fn zero_operand(&mut self, instruction: Pattern) {
        self.change(self.all(instruction), |word| word | 31);
    }

    /// Wherever `first` comes shortly before `second`, it now comes straight after it.
    pub fn delay(&mut self, first: Pattern, second: Pattern) {
        for (from, to) in self.pairs_before(second, first) {
            self.0[from..=to].rotate_left(1);
        }
    }
}
