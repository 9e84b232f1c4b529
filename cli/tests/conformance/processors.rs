//! Scenarios on several processors.

use tabique::scenario::parse::parse;

use crate::{ONE_PAGE, check};

#[test]
fn the_highest_move_decides_the_processors_unless_too_few_are_given() {
    let text = format!("{ONE_PAGE}b on 2\na ON 1 => ok\nb read 0x400000\n");
    let scenario = parse("f", &text).unwrap();
    assert_eq!([None, Some(3), Some(8)].map(|it| scenario.processors(it).unwrap()), [3, 3, 8]);
    assert_eq!(scenario.placement(8), [0, 0, 0, 2, 1, 2]);
    check(&text, &["--on", "model"]).status(1).says("(on processor 2)");
    check(&text, &["--cpus", "2"])
        .status(2)
        .says("f.scn:6:1: with --cpus 2 there is no processor 2");
}

#[test]
fn guests_that_no_line_places_are_spread_and_go_round() {
    let text = format!("{ONE_PAGE}{}", "a del 0\nb del 0\n".repeat(4));
    let scenario = parse("f", &text).unwrap();
    assert_eq!(scenario.placement(1), [0; 11]);
    assert_eq!(scenario.placement(3), [0, 0, 0, 1, 1, 1, 1, 1, 1, 2, 2]);
}

#[test]
fn a_move_is_not_an_act_for_a_hyper_line() {
    let scenario = parse("f", &format!("{ONE_PAGE}b on 1\nhyper del 0\n")).unwrap();
    assert_eq!(scenario.lines[4].step.guest, 0);
}
