//! The decoder of loads and stores. The `bus` test kernel compares every form with a processor's.

use proptest::prelude::*;

use super::seeded;
use crate::Refusal;
use crate::access::Processor;

type Access = (u64, u64, Option<u64>);

/// Runs `instruction` with 0x100 in `x1` and in `sp`, on a bus whose bytes are 0x80, 0x81 and so on.
fn run(instruction: u32, big_endian: bool) -> Result<(Processor, Vec<Access>), Refusal> {
    let mut processor = Processor { big_endian, v: [[1, 2]; 32], x: [0x100; 32] };
    let mut accesses = Vec::new();
    processor.execute(instruction, &mut |va, bytes, stored| {
        accesses.push((va, bytes, stored));
        Ok((0..bytes).map(|at| (0x80 | va.wrapping_add(at) & 0xff) << (8 * at)).sum())
    })?;
    Ok((processor, accesses))
}

#[test]
fn loads_extend_as_their_instruction_says() {
    // ldrb w0, ldrsb w0, ldrsb x0, ldrsw x0 and ldr x0, from [x1], #1
    for (instruction, loaded) in [
        (0x3840_1420, 0x80),
        (0x38c0_1420, 0xffff_ff80),
        (0x3880_1420, 0xffff_ffff_ffff_ff80),
        (0xb880_1420, 0xffff_ffff_8382_8180),
        (0xf840_1420, 0x8786_8584_8382_8180),
    ] {
        assert_eq!(run(instruction, false).unwrap().0.x[..2], [loaded, 0x101], "{instruction:#x}");
    }
}

#[test]
fn a_pair_is_two_accesses_and_may_move_the_stack_pointer() {
    // stp x0, xzr, [sp, #-16]!
    let (processor, accesses) = run(0xa9bf_7fe0, false).unwrap();
    assert_eq!(accesses, [(0xf0, 8, Some(0x100)), (0xf8, 8, Some(0))]);
    assert_eq!(processor.x[31], 0xf0);
}

#[test]
fn a_big_endian_vector_is_reversed_as_a_whole() {
    // ldr q0, [x1]
    let (processor, _) = run(0x3dc0_0020, true).unwrap();
    assert_eq!(processor.v[0], [0x8889_8a8b_8c8d_8e8f, 0x8081_8283_8485_8687]);
}

#[test]
fn exclusive_and_atomic_accesses_are_refused() {
    // ldxr w0, [x1]; ldadd w0, w2, [x1]; ldraa x0, [x1]; nop
    for instruction in [0x885f_7c20, 0xb820_0022, 0xf820_0420, 0xd503_201f] {
        assert_eq!(run(instruction, false), Err(Refusal::Unanswered), "{instruction:#x}");
    }
}

proptest! {
    #![proptest_config(seeded(20_000))]

    /// Another processor may change the instruction after it has trapped.
    #[test]
    fn any_word_makes_a_few_small_accesses(word: u32, big_endian: bool) {
        let load_or_store = word & !(1 << 25) | 1 << 27;
        if let Ok((_, accesses)) = run(load_or_store, big_endian) {
            prop_assert!(accesses.iter().all(|it| [1, 2, 4, 8].contains(&it.1)));
            prop_assert!(accesses.iter().map(|it| it.1).sum::<u64>() <= 64);
        }
    }
}
