//! An unmodified guest's RAM, firmware and store.

use tabique_abi::bundle::{Guest, Segment};
use tabique_abi::layout::virt;
use tabique_abi::plan::Share;
use tabique_abi::{Flags, Kind, Ma, PAGE_SIZE, Pa, Switch};

use super::machine::{MACHINE, Simulated as M, issued};
use super::{frames, image, load, terms};
use crate::colours::Colours;
use crate::descriptor::Stage2;
use crate::frames::{Frames, Role};
use crate::{Machine, Memory, Op, Sweep, Terms};

/// Two blocks, and three pages more.
const PAGES: u64 = 1027;
/// It straddles the first block's end.
const CODE: Pa = Pa(virt::RAM.0 + (2 << 20) - 8);

fn kernel() -> Guest<'static> {
    let segment = |pa, bytes: &'static [u8]| Segment { pa, size: 16, flags: Flags::ALL, bytes };
    let segments = vec![segment(Pa(0), b"firmware"), segment(CODE, b"before..after...")];
    Guest { segments, ..image(Kind::Unmodified, PAGES) }
}

fn boot(partitions: &[Colours], spare: u64) -> (Frames, Memory) {
    MACHINE.take();
    let frames = frames(Share::of(&kernel()).total() + 2 + spare, partitions, 1);
    let terms = Terms { store_pages: 2, ..terms(&frames, 0, Switch::Tagged) };
    let memory = load(&frames, 7, &kernel(), terms);
    (frames, memory)
}

fn word(memory: &Memory, pa: Pa) -> [u8; 8] {
    M::load(memory.translate::<M>(pa).unwrap()).to_le_bytes()
}

fn ram(memory: &Memory) -> Vec<Ma> {
    (0..PAGES).map(|page| memory.translate::<M>(virt::RAM.plus_pages(page)).unwrap()).collect()
}

fn cleaned(ops: &[Op]) -> Vec<Ma> {
    ops.iter()
        .filter_map(|op| if let Op::Clean(frame) = op { Some(*frame) } else { None })
        .collect()
}

#[test]
fn ram_is_scrubbed_loaded_and_given_back_in_blocks_or_in_pages() {
    let half = [0, 1].map(|first| Colours { first, count: 1, total: 2 });
    for (partitions, spare, blocks) in
        [(&[Colours::ALL][..], 600, 2), (&[Colours::ALL], 0, 1), (&half, 1200, 0)]
    {
        let (frames, mut memory) = boot(partitions, spare);
        let (ops, mut ram) = (issued(|| {}), ram(&memory));
        let level = |block: u64| memory.p2m().walk_to_leaf::<M>(virt::RAM.0 + (block << 21)).level;
        assert_eq!((0..3).filter(|block| level(*block) == 2).count(), blocks);
        assert_eq!(
            [CODE, CODE + 8, Pa(0)].map(|pa| word(&memory, pa)).concat(),
            b"before..after...firmware"
        );
        for beyond in [Pa(PAGE_SIZE), virt::RAM.plus_pages(PAGES), Pa(1 << 39)] {
            assert_eq!(memory.translate::<M>(beyond), None);
        }
        for frame in &ram {
            let step =
                |from: usize, op| from + ops[from..].iter().position(|it| *it == op).unwrap();
            let steps =
                [Op::Zero(*frame), Op::Clean(*frame), Op::Complete, Op::InvalidateInstructions];
            step(steps.into_iter().fold(0, step), Op::Complete);
            let record = frames.inspect(*frame).unwrap();
            assert_eq!((record.owner, record.role, M::load(*frame + 64)), (7, Role::RW, 0));
            assert!(partitions[0].contains(*frame));
        }
        ram.sort();
        ram.dedup();
        assert_eq!(ram.len() as u64, PAGES);
        while !memory.release::<M>(&frames, || true) {}
        assert_eq!(frames.free(), Share::of(&kernel()).total() + 2 + spare);
    }
}

#[test]
fn a_block_with_none_of_the_image_is_scrubbed_too() {
    MACHINE.take();
    let segment = Segment { pa: virt::RAM, size: 4, flags: Flags::ALL, bytes: b"code" };
    let guest = Guest { segments: vec![segment], ..image(Kind::Unmodified, 1024) };
    let frames = frames(2048, &[Colours::ALL], 1);
    let memory = load(&frames, 0, &guest, terms(&frames, 0, Switch::Tagged));
    let (ops, last) = (issued(|| {}), memory.translate::<M>(virt::RAM.plus_pages(1023)).unwrap());
    assert!(ops.windows(2).any(|pair| pair == [Op::Zero(last), Op::Clean(last)]));
    assert_eq!(word(&memory, virt::RAM), *b"code\0\0\0\0");
    assert!(memory.touch::<M>(virt::RAM), "the image's first page is in a block, and not firmware");
}

#[test]
fn ram_above_four_gigabytes_comes_back_too() {
    MACHINE.take();
    let (guest, frames) = (image(Kind::Unmodified, 0), frames(64, &[Colours::ALL], 1));
    let terms = terms(&frames, 0, Switch::Tagged);
    let mut memory = Memory::reserve::<M>(&frames, 0, &guest, terms).unwrap();
    memory.load_page::<M>(&frames, &guest, Pa(5 << 30), Stage2::Memory);
    assert!(memory.release::<M>(&frames, || false));
    assert_eq!(frames.free(), 64);
}

#[test]
fn a_clean_passes_over_the_blocks_that_were_never_used() {
    let (_frames, memory) = boot(&[Colours::ALL], 600);
    let clean = || {
        let mut sweep = Sweep { next: virt::RAM, reload: false };
        issued(|| {});
        issued(|| assert!(memory.sweep::<M>(&mut sweep, &[], || false)))
    };
    let (ram, ops) = (ram(&memory), clean());
    assert_eq!(cleaned(&ops), ram[1024..]);
    assert!(ops.ends_with(&[Op::Complete, Op::BroadcastInstructions, Op::Complete]));
    let [page, nothing] = [1024, 2048].map(|page| virt::RAM.plus_pages(page));
    for pa in [page, nothing, Pa(1 << 39) + virt::RAM.0] {
        assert_eq!(issued(|| assert!(!memory.touch::<M>(pa))), []);
    }
    assert!(issued(|| assert!(memory.touch::<M>(CODE + 8))).ends_with(&[Op::Complete]));
    assert_eq!(cleaned(&clean()), ram[512..]);
}

#[test]
fn a_reload_can_stop_every_sixteen_pages_and_leaves_the_ram_as_at_boot() {
    let (_frames, memory) = boot(&[Colours::ALL], 600);
    for pa in [CODE, virt::RAM, virt::RAM.plus_pages(PAGES - 1)] {
        M::copy_to(memory.translate::<M>(pa).unwrap(), b"scribble");
    }
    let (mut sweep, segments) = (Sweep { next: virt::RAM, reload: true }, kernel().segments);
    for turn in 1..=PAGES / 16 {
        let ops = issued(|| assert!(!memory.sweep::<M>(&mut sweep, &segments, || true)));
        assert_eq!(
            (sweep.next, ops.last()),
            (virt::RAM.plus_pages(16 * turn), Some(&Op::Complete))
        );
    }
    assert!(memory.sweep::<M>(&mut sweep, &segments, || true));
    let words = [CODE, virt::RAM, virt::RAM.plus_pages(PAGES - 1)].map(|pa| word(&memory, pa));
    assert_eq!(words, [*b"before..", [0; 8], [0; 8]]);
}

#[test]
fn the_store_is_the_guests_own_and_outside_its_stage_2() {
    let (frames, memory) = boot(&[Colours::ALL], 600);
    memory.fill_store::<M>(&[[1; 4096].as_slice(), &[2; 8]].concat(), 2 * PAGE_SIZE);
    let at = |offset| M::load(memory.stored(offset).unwrap()) as u8;
    assert_eq!([0, 4088, 4096, 4104].map(at), [1, 1, 2, 0]);
    assert_eq!(memory.stored(2 * PAGE_SIZE), None);
    let last = memory.stored(PAGE_SIZE).unwrap();
    assert!(memory.table_frames().contains(&last) && last < memory.p2m().root);
    assert_eq!(frames.inspect(last).map(|it| (it.owner, it.role)), Some((7, Role::TABLES)));
}
