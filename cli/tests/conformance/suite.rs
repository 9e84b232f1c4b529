//! The built-in suite passes everywhere, and its table is counted from what ran.

use std::fs;

use tabique::check::coverage::Coverage;
use tabique::check::suite::{self, FILES};
use tabique::scenario::model::Model;
use tabique_abi::Switch;

use crate::support::{root, tabique};

#[test]
fn it_passes_on_both_builds_under_both_policies() {
    let passed = format!("\n{} passed, 0 failed", 2 * FILES.len());
    for (policy, checked_cpu, release_cpu) in
        [("flush", "cortex-a57", "max"), ("tagged", "neoverse-n1", "cortex-a53")]
    {
        let checked = tabique(&["check", "--switch", policy, "--cpu", checked_cpu]);
        checked.status(0).says("untrusted guest").says("\ntrusted guest").never_says("skip");
        assert!(checked.stdout.ends_with(&format!("{passed}\n")), "{checked}");
        let release = tabique(&["check", "--switch", policy, "--cpu", release_cpu, "--release"]);
        release.status(0).says(&format!("{passed}, ")).says(" skipped\n").never_says("GAP");
    }
}

#[test]
fn it_has_every_file_of_the_folder() {
    let entries = fs::read_dir(root().join("conformance")).unwrap();
    let mut files: Vec<String> =
        entries.map(|it| format!("conformance/{}", it.unwrap().file_name().display())).collect();
    files.sort();
    assert_eq!(files, FILES.iter().map(|(file, _)| *file).collect::<Vec<_>>());
}

#[test]
fn a_missing_scenario_leaves_a_gap() {
    let setup = crate::setup(Switch::Flush, None);
    let coverage = |without: &str| {
        let mut coverage = Coverage::default();
        for case in suite::built_in(None).unwrap().iter().filter(|case| case.title != without) {
            let scenario = case.scenario.as_ref().unwrap();
            coverage.add(scenario, &Model::run(scenario, &setup).unwrap());
        }
        coverage
    };
    assert_eq!(coverage("").gaps(), [""; 0]);
    let partial = coverage("conformance/07-mapped-tables.scn, kinds swapped");
    assert_eq!(
        partial.gaps(),
        ["trusted read => wrong-page-type", "trusted write => wrong-page-type"]
    );
    assert_eq!(partial.to_string().matches("GAP").count(), 2);
}
