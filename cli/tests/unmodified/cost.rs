//! What Linux's boot costs under the hypervisor, in instructions that QEMU counts.

use tabique::bench::whole;
use tabique::machine::Settings;

#[test]
fn linux_reaches_its_shell_within_a_fiftieth_more_instructions() {
    let [hosted, bare] =
        whole::instructions(&Settings::default(), &whole::linux().unwrap()).unwrap();
    println!("{hosted} hosted, {bare} bare");
    assert!((1.0..=1.02).contains(&(hosted / bare)), "{hosted} hosted, {bare} bare");
}
