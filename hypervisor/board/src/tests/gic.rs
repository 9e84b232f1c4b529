use super::{GICC, GICD, GICR, PLAIN, Rig, SGI};
use crate::gic::lending::{Entry, Loan, Signal};
use crate::{Design, Refusal};

const PMR: (u8, u8, u8) = (4, 6, 0);
const IAR1: (u8, u8, u8) = (12, 12, 0);
const EOIR1: (u8, u8, u8) = (12, 12, 1);
const IGRPEN1: (u8, u8, u8) = (12, 12, 7);
const TIMER: u32 = 1 << 27;
const IRQ_MASKED: u64 = 1 << 7;

impl Rig {
    /// With the first 64 interrupts enabled in group 1, on every processor.
    fn started(cpus: u8) -> Self {
        let mut rig = Self::new(Design { cpus, ..PLAIN });
        rig.write(GICD, 0b10);
        for frame in (0..cpus.into()).map(|cpu: u64| SGI + cpu * 0x2_0000).chain([GICD + 4]) {
            rig.write(frame + 0x80, u64::MAX);
            rig.write(frame + 0x100, u64::MAX);
        }
        for cpu in 0..cpus.into() {
            rig.board.gic.system_register(cpu, PMR, Some(0xff));
            rig.board.gic.system_register(cpu, IGRPEN1, Some(1));
        }
        rig.board.gic.stale = 0;
        rig
    }

    fn acknowledge(&mut self, cpu: usize) -> u32 {
        self.board.gic.system_register(cpu, IAR1, None).unwrap()
    }

    fn lend(&mut self, pstate: u64) -> Option<Loan> {
        self.board.gic.lend(0, pstate, [11, 14]).map(|(loan, _)| loan)
    }
}

#[test]
fn private_interrupts_are_the_redistributors_alone() {
    let mut rig = Rig::new(PLAIN);
    rig.write(GICD + 0x100, 1);
    rig.write(SGI + 0x104, 1);
    rig.write(SGI + 0xc00, 0);
    assert_eq!([rig.read(SGI + 0x100), rig.read(GICD + 0x104)], [0, 0]);
    assert_eq!(rig.read(SGI + 0xc00), 0xaaaa_aaaa);
    assert_eq!(rig.read(GICR + 0x14), 0b110);
    rig.write(GICR + 0x14, 0);
    assert_eq!(rig.read(GICR + 0x14), 0);
}

#[test]
fn a_level_follows_its_line_and_an_edge_is_latched() {
    for (configuration, stays) in [(0, 0), (2 << 22, TIMER)] {
        let mut rig = Rig::new(PLAIN);
        rig.write(SGI + 0xc04, configuration);
        rig.board.gic.set_private_lines(0, TIMER, TIMER);
        assert_eq!(rig.read(SGI + 0x200), TIMER.into());
        rig.board.gic.set_private_lines(0, 0, 0);
        assert_eq!(rig.read(SGI + 0x200), stays.into());
    }
}

#[test]
fn an_sgi_reaches_its_targets_and_no_others() {
    for (request, targets) in
        [(0b1_0110, 0b0110), (1 << 40, 0b1101), (1 << 16 | 1, 0), (1 << 44 | 1, 0)]
    {
        let mut rig = Rig::started(4);
        rig.board.gic.send_sgi(1, 5 << 24 | request, true);
        assert_eq!(rig.board.gic.stale, targets);
        for cpu in 0..4 {
            assert_eq!(rig.acknowledge(cpu), if targets >> cpu & 1 == 1 { 5 } else { 1023 });
        }
    }
}

#[test]
fn a_shared_interrupt_follows_its_route() {
    let mut rig = Rig::started(3);
    rig.write(GICD + 0x204, 1 << 8);
    for (route, taker) in [(1 << 32, None), (3, None), (0x102, None), (2, Some(2))] {
        rig.access(GICD + 0x6000 + 8 * 40, 8, Some(route)).unwrap();
        assert_eq!(rig.access(GICD + 0x6000 + 8 * 40, 8, None), Ok(route));
        assert_eq!((0..3).find(|cpu| rig.board.gic.would_wake(*cpu)), taker);
    }
    assert_eq!((rig.acknowledge(2), rig.read(GICD + 0x304)), (40, 1 << 8));
    rig.board.gic.system_register(2, EOIR1, Some(40));
    assert_eq!(rig.read(GICD + 0x304), 0);
}

#[test]
fn what_is_lent_comes_back_as_the_hardware_left_it() {
    let mut rig = Rig::started(1);
    rig.write(SGI + 0x400, 0x4700);
    rig.board.gic.send_sgi(0, 1 << 24 | 1, true);
    let mut loan = rig.lend(IRQ_MASKED).unwrap();
    assert_eq!(loan.entries, [0x5040_0000_0000_0001, 0, 0, 0]);

    // The guest acknowledges it, and it is sent again.
    loan.entries[0] ^= (Entry::PENDING::SET + Entry::ACTIVE::SET).value;
    rig.board.gic.take_back(0, &loan);
    assert_eq!([rig.read(SGI + 0x200), rig.read(SGI + 0x300)], [0, 2]);
    rig.board.gic.send_sgi(0, 1 << 24 | 1, true);
    assert_eq!(rig.lend(0).unwrap().entries[0], 0xd040_0000_0000_0001);
}

#[test]
fn nothing_is_lent_that_the_hardware_could_get_wrong() {
    let cases = [
        ("two pending", SGI + 0x200, 0b11),
        ("five active", SGI + 0x300, 0x1f),
        ("a shared one pending", GICD + 0x204, 1),
        ("a shared one active", GICD + 0x304, 1),
        ("a timer pending by software", SGI + 0x200, TIMER.into()),
    ];
    for (case, register, bits) in cases {
        let mut rig = Rig::started(1);
        rig.write(register, bits);
        assert_eq!(rig.lend(0), None, "{case}");
    }
}

#[test]
fn a_timer_is_lent_only_if_it_is_taken_at_once() {
    let mut rig = Rig::started(1);
    let entry = rig.board.gic.timer_entries(0, [11, 14])[0];
    assert_eq!(entry, 0x7000_000b_0000_001b);
    rig.board.gic.set_private_lines(0, TIMER, 0);
    assert_eq!(rig.lend(IRQ_MASKED), None);
    assert_eq!(rig.board.gic.signal(0), Some(Signal::Irq));
    let loan = rig.lend(0).unwrap();
    assert_eq!(loan.entries[0], entry);

    rig.board.gic.take_back(0, &loan);
    rig.board.gic.system_register(0, PMR, Some(0));
    assert_eq!((rig.lend(0), rig.board.gic.signal(0)), (None, None));
}

#[test]
fn another_processors_interrupts_are_seen_only_when_it_has_given_them_back() {
    let mut rig = Rig::started(2);
    rig.board.gic.send_sgi(1, 1, true);
    let loan = rig.lend(0).unwrap();
    (rig.cpu, rig.board.gic.stale) = (1, 0);
    assert_eq!(rig.access(SGI + 0x200, 4, None), Err(Refusal::Unfinished));
    assert_eq!(rig.board.gic.stale, 1);
    rig.board.gic.take_back(0, &loan);
    assert_eq!(rig.lend(0), None);
    assert_eq!(rig.read(SGI + 0x200), 1);
    assert_eq!(rig.lend(0), Some(loan));
}

#[test]
fn a_version_2_sgi_comes_once_from_each_sender() {
    let mut rig = Rig::new(Design { cpus: 3, gic_v2: true, ..PLAIN });
    for sender in [2, 1] {
        rig.cpu = sender;
        rig.write(GICD + 0xf00, 1 << 16 | 7);
    }
    rig.cpu = 0;
    [(GICD, 1), (GICC, 1), (GICC + 4, 0xff)]
        .into_iter()
        .for_each(|(at, value)| rig.write(at, value));
    assert_eq!([rig.read(GICD + 4), rig.read(GICD + 0xf24)], [0x48, 0b110 << 24]);
    assert_eq!(rig.board.gic.signal(0), Some(Signal::Irq));
    for expected in [1 << 10 | 7, 2 << 10 | 7, 1023] {
        assert_eq!(rig.read(GICC + 0xc), expected);
        rig.write(GICC + 0x10, expected);
    }
}
