//! What the two hypervisor images contain.

use object::{Object, ObjectSymbol};
use tabique::embedded::Build;
use tabique_abi::fault::Fault;
use tabique_model::Invariant;

fn contains(haystack: &[u8], needle: &str) -> bool {
    haystack.windows(needle.len()).any(|window| window == needle.as_bytes())
}

/// The symbols of `build` whose mangled names hold `part`.
fn symbols_with(build: Build, part: &str) -> Vec<String> {
    let elf = object::File::parse(build.elf()).unwrap();
    elf.symbols()
        .map(|symbol| symbol.name().unwrap().to_owned())
        .filter(|name| name.contains(part))
        .collect()
}

#[test]
fn only_the_checked_image_has_model_audit_and_fault_code() {
    for part in ["tabique_model", "tabique_audit", "6faults", "8reserved", "5trace"] {
        assert_eq!(symbols_with(Build::Release, part), Vec::<String>::new());
        assert!(!symbols_with(Build::Checked, part).is_empty(), "no symbol has {part}");
    }
    assert!(!symbols_with(Build::Release, "tabique_core").is_empty(), "it is stripped");
}

#[test]
fn only_the_checked_image_names_the_rules() {
    let invariants = Invariant::ALL.iter().map(|invariant| invariant.name());
    for rule in invariants.chain(Fault::ALL.iter().map(|fault| fault.rule())) {
        assert!(!contains(Build::Release.image(), rule), "{rule}");
        assert!(contains(Build::Checked.image(), rule), "{rule}");
    }
}

#[test]
fn each_is_an_arm64_image_that_declares_its_size() {
    for image in [Build::Release.image(), Build::Checked.image()] {
        assert_eq!(&image[56..60], b"ARM\x64");
        let size_in_memory = u64::from_le_bytes(image[16..24].try_into().unwrap());
        assert!((image.len() as u64..4 << 20).contains(&size_in_memory));
    }
}
