//! What actions and errors say of themselves.

use tabique_model::*;

use crate::support::*;

#[test]
fn an_action_shows_its_operands() {
    let request = Request::Del { va: A };
    assert_eq!(Action::Hcall { request }.request(), Some(request));
    for (action, text) in [
        (Action::Hcall { request }, "hcall del va 0x1000"),
        (Action::Read { va: A }, "read va 0x1000"),
        (Action::NewHyper { va: A, ma: HYPER }, "new_hyper va 0x1000 ma 0x4000"),
    ] {
        assert_eq!(action.to_string(), text);
    }
}

#[test]
fn a_boot_error_names_its_page() {
    assert_eq!(BootError::NotFree(HYPER).to_string(), "ma 0x4000 is not a free page");
}
