//! What passes between the plugin, the rules and the host.

use tabique_witness::{Filter, LINE, Message, PAGE, Repeat};

use crate::machine::*;

#[test]
fn a_finding_reaches_the_host_whole_or_not_at_all() {
    let finding = Machine::after_a().store(stage1_slot(0, VA), PAGE | STAGE1).unwrap_err();
    let message = Message::Found(*finding);
    let frame = message.frame();
    for length in 0..frame.len() {
        let mut part = &frame[..length];
        assert_eq!((Message::unframe(&mut part), part.len()), (None, length));
    }
    let mut whole = &frame[..];
    assert_eq!((Message::unframe(&mut whole), whole.len()), (Some(message), 0));
}

#[test]
fn the_filter_skips_only_like_accesses_and_only_until_a_system_instruction() {
    let mut filter = Filter::new();
    assert!(!filter.skips_access(0, false) && !filter.skips_fetch(0));
    filter.accessed(VA, false, Repeat::NotThisPage);
    filter.accessed(VA, true, Repeat::NotThisLine);
    let skips = |filter: &Filter| {
        let accesses =
            [(VA + LINE, false), (VA + 8, true), (VA + LINE, true), (VA + (1 << 20), false)];
        accesses.map(|(va, store)| filter.skips_access(va, store))
    };
    assert_eq!(skips(&filter), [true, true, false, false]);
    filter.forget();
    assert_eq!(skips(&filter), [false; 4]);
}
