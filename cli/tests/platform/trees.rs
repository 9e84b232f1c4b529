//! The exported image reads a device tree in any legal form, and refuses a wrong one in words.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixListener;
use std::process::Stdio;

use crate::exported::{assert_all_worked, export, qemu};
use crate::support::{Ran, Sandbox};

const GIC: &str = "&{/intc@8000000}";

/// Writes `edited.dtb`: QEMU's own tree, with `edits` in the language of `dtc` after it.
fn edit_tree(sandbox: &Sandbox, edits: &str) {
    Ran::of(&mut qemu(sandbox, "", &["-machine", "dumpdtb=own.dtb"])).status(0);
    let own = Ran::of(sandbox.program("dtc").args(["-q", "-Odts", "own.dtb"]));
    let nodes = own.status(0).stdout.strip_prefix("/dts-v1/;").unwrap();
    // The reservation block comes before every node.
    let (reserved, edits): (Vec<_>, Vec<_>) =
        edits.lines().partition(|it| it.contains("memreserve"));
    sandbox.write(
        "edited.dts",
        ["/dts-v1/;", &reserved.join("\n"), nodes, &edits.join("\n")].concat(),
    );
    Ran::of(sandbox.program("dtc").args(["-q", "-o", "edited.dtb", "edited.dts"])).status(0);
}

fn boot(options: &[&str], edits: &str) -> Ran {
    let sandbox = export(options);
    edit_tree(&sandbox, edits);
    Ran::of(&mut qemu(&sandbox, "", &["-dtb", "edited.dtb"]))
}

#[track_caller]
fn boots_with(edits: &str) {
    assert_all_worked(&boot(&["--icount", "--release", "--cpus", "2"], edits));
}

#[test]
fn four_cells_for_an_interrupt() {
    boots_with(&format!(
        "{GIC} {{ #interrupt-cells = <4>; }};
        &{{/timer}} {{ interrupts = <1 13 4 0>, <1 14 4 0>, <1 11 4 0>, <1 10 4 0>; }};
        &{{/pl011@9000000}} {{ interrupts = <0 1 4 0>; }};"
    ));
}

#[test]
fn one_cell_for_an_address_and_for_a_size() {
    // QEMU writes the memory's node again, in the cells that the root names.
    boots_with(&format!(
        "/ {{ #address-cells = <1>; #size-cells = <1>; }};
        {GIC} {{ reg = <0x8000000 0x10000>, <0x80a0000 0xf60000>; }};
        &{{/pl011@9000000}} {{ reg = <0x9000000 0x1000>; }};
        &{{/pl031@9010000}} {{ reg = <0x9010000 0x1000>; }};"
    ));
}

#[test]
fn two_cells_for_a_processors_number() {
    boots_with(
        "&{/cpus} { #address-cells = <2>; cpu@0 { reg = <0 0>; }; cpu@1 { reg = <0 1>; }; };",
    );
}

#[test]
fn a_disabled_processor_is_started_and_a_failed_one_is_not() {
    boots_with(r#"&{/cpus/cpu@1} { status = "disabled"; };"#);
    let ran = boot(&["--release", "--cpus", "2"], r#"&{/cpus/cpu@1} { status = "fail"; };"#);
    ran.status(0).says("cannot boot: the system asks for 2 processors, and the machine has 1");
}

#[test]
fn devices_under_buses_that_translate_their_addresses() {
    boots_with(&format!(
        r#"/delete-node/ {GIC}; /delete-node/ &{{/pl011@9000000}}; /delete-node/ &{{/pl031@9010000}};
        / {{ soc {{
            compatible = "simple-bus"; #address-cells = <1>; #size-cells = <1>;
            ranges = <0 0 0x8000000 0x1000000>, <0x70000000 0 0x9000000 0x20000>;
            interrupt-controller@0 {{
                compatible = "arm,gic-v3"; interrupt-controller; #interrupt-cells = <3>;
                reg = <0 0x10000>, <0xa0000 0xf60000>;
            }};
            serial@0 {{ compatible = "arm,pl011"; reg = <0x70008000 0x1000>; status = "disabled"; }};
            bus {{
                compatible = "simple-bus"; #address-cells = <2>; #size-cells = <1>;
                ranges = <1 0 0x70000000 0x20000>;
                serial@1 {{ compatible = "arm,pl011", "arm,primecell"; reg = <1 0 0x1000>; interrupts = <0 1 4>; }};
                rtc@1 {{ compatible = "arm,pl031", "arm,primecell"; reg = <1 0x10000 0x1000>; }};
            }};
        }}; }};"#
    ));
}

#[test]
fn interrupts_that_name_their_controller() {
    boots_with(&format!(
        "&{{/timer}} {{
            /delete-property/ interrupts;
            interrupts-extended = <{GIC} 1 13 4>, <{GIC} 1 14 4>, <{GIC} 1 11 4>, <{GIC} 1 10 4>;
        }};
        &{{/pl011@9000000}} {{ /delete-property/ interrupts; interrupts-extended = <{GIC} 0 1 4>; }};"
    ));
}

#[test]
fn timers_by_name_with_no_secure_one() {
    boots_with(
        r#"&{/timer} {
            interrupt-names = "phys", "virt", "hyp-phys", "hyp-virt";
            interrupts = <1 14 4>, <1 11 4>, <1 10 4>, <1 12 4>;
        };"#,
    );
}

#[test]
fn a_tree_that_is_wrong_about_the_timer_is_refused() {
    for (interrupts, words) in [
        ("<1 11 4>, <1 9 4>", "the EL2 timer does not raise interrupt 25, as the device tree says"),
        ("<1 10 4>, <1 11 4>", "the EL2 timer does not raise interrupt 27"),
        ("<1 11 4>, <0 10 4>", "the device tree names no EL2 timer"),
        ("<1 11 4>", "the device tree names no EL2 timer"),
    ] {
        let edit = format!("&{{/timer}} {{ interrupts = <1 13 4>, <1 14 4>, {interrupts}; }};");
        let ran = boot(&["--release"], &edit);
        ran.status(0).says(&format!("cannot boot: {words}")).never_says("[spinner]");
    }
}

#[test]
fn an_image_in_no_map_memory_is_refused() {
    let ran = boot(&["--release"], &reserved_memory("a { reg = <0x40300000 0x1000>; no-map; };"));
    ran.status(0).says("cannot boot: the image or the bundle lies in no-map memory");
}

fn reserved_memory(nodes: &str) -> String {
    format!(
        "/ {{ reserved-memory {{ #address-cells = <1>; #size-cells = <1>; ranges; {nodes} }}; }};"
    )
}

/// Boots with `arguments`. Once the machine is off, gives QEMU's monitor the `commands`.
fn boot_and_ask(sandbox: &Sandbox, arguments: &[&str], commands: &[String]) -> (Ran, Vec<String>) {
    let listener = UnixListener::bind(sandbox.path("monitor")).unwrap();
    let mut command = qemu(sandbox, "", arguments);
    command.args(["-no-shutdown", "-S", "-qmp", "unix:monitor"]).stdout(Stdio::piped());
    std::thread::scope(|scope| {
        let running = scope.spawn(|| {
            let ran = Ran::of(&mut command);
            // If QEMU never connected, this ends the wait for it.
            let _ = std::os::unix::net::UnixStream::connect(sandbox.path("monitor"));
            ran
        });
        let (mut monitor, _) = listener.accept().unwrap();
        let mut lines = BufReader::new(monitor.try_clone().unwrap()).lines().map_while(Result::ok);
        let mut ask = |execute: &str, arguments: &str, awaited: &str| {
            let _ =
                writeln!(monitor, r#"{{"execute": "{execute}", "arguments": {{{arguments}}}}}"#);
            lines.find(|line| line.contains(awaited)).unwrap_or_default()
        };
        ask("qmp_capabilities", "", "return");
        ask("cont", "", "STOP");
        let typed = commands.iter().map(|it| format!(r#""command-line": {it:?}"#));
        let answers = typed.map(|it| ask("human-monitor-command", &it, "return")).collect();
        ask("quit", "", "return");
        (running.join().unwrap(), answers)
    })
}

#[test]
fn reserved_memory_is_left_alone_and_no_map_memory_is_not_mapped() {
    const PAGE: u64 = 0x1000;
    let sandbox = export(&["--icount", "--release"]);
    edit_tree(&sandbox, "");
    let all_pages = assert_all_worked(&Ran::of(&mut qemu(&sandbox, "", &["-dtb", "edited.dtb"])));
    let ram = Ran::of(sandbox.program("fdtget").args(["-tu", "own.dtb", "/memory", "reg"]));
    let cells: Vec<u64> = ram.status(0).stdout.split_whitespace().flat_map(str::parse).collect();

    // The first guests' frames come from the bottom of RAM, and the hypervisor's records from its top.
    let no_map =
        [(0x4000_1000, 3 * PAGE), (0x40bf_f000, 514 * PAGE), (cells[1] + cells[3] - PAGE, PAGE)];
    let [node, block] = [(0x4001_0000, 2 * PAGE), (0x4002_0000, PAGE)];
    let entries = no_map.map(|(start, size)| format!("<{start} {size}>")).join(", ");
    let nodes =
        format!("a {{ reg = {entries}; no-map; }}; b {{ reg = <{} {}>; }};", node.0, node.1);
    let memreserve = format!("/memreserve/ {} {};\n", block.0, block.1);
    edit_tree(&sandbox, &(memreserve + &reserved_memory(&nodes)));

    let all = [&no_map[..], &[node, block]].concat();
    let mut arguments = "-dtb edited.dtb".to_owned();
    let (mut questions, mut saves) = (Vec::new(), Vec::new());
    for (start, size) in &all {
        sandbox.write(&format!("before-{start}"), vec![0xa5; *size as usize]);
        arguments += &format!(" -device loader,file=before-{start},addr={start},force-raw=on");
        saves.push(format!("pmemsave {start} {size} \"after-{start}\""));
    }
    for (start, size) in no_map {
        questions.extend([start - 1, start, start + size - 1].map(|it| format!("gva2gpa {it}")));
    }
    let arguments: Vec<_> = arguments.split(' ').collect();
    let (ran, answers) = boot_and_ask(&sandbox, &arguments, &[questions, saves].concat());

    let reserved_pages: u64 = all.iter().map(|(_, size)| size / PAGE).sum();
    assert_eq!(assert_all_worked(&ran), all_pages - reserved_pages);
    for (start, size) in all {
        let after = fs::read(sandbox.path(&format!("after-{start}"))).unwrap();
        assert!(after == vec![0xa5; size as usize], "the memory at {start:#x} was written");
    }
    // The processor stopped at EL2, so these are translations by the hypervisor's own map.
    for ((start, _), answers) in no_map.iter().zip(answers.chunks(3)) {
        assert!(answers[0].contains(&format!("gpa: {:#x}", start - 1)), "{answers:?}");
        assert!(answers[1..].iter().all(|it| it.contains("Unmapped")), "{answers:?}");
    }
}
