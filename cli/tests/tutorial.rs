//! Does the labs of docs/tutorial.md in one shell, from the page's own text.

mod support;

use std::path::Path;
use std::{env, fs};

use support::{Ran, Sandbox, root};

const SEPARATOR: &str = "--- next command ---\n";

/// A command of a `console` block, and the output under it.
struct Promise<'a> {
    command: &'a str,
    output: String,
}

/// The script that saves the page's files and runs its commands, in the page's order.
fn script(page: &str) -> (String, Vec<Promise<'_>>) {
    let (mut script, mut promises) = (String::from("exec 2>&1\n"), Vec::<Promise>::new());
    for block in page.split("```").skip(1).step_by(2) {
        let (language, body) = block.split_once('\n').unwrap();
        let first = body.lines().next().unwrap();
        if language == "console" {
            for line in body.lines() {
                if let Some(command) = line.strip_prefix("$ ") {
                    // The separator must not change what `echo $?` shows.
                    script += &format!("s=$?; printf -- '{SEPARATOR}'; (exit $s)\n{command}\n");
                    promises.push(Promise { command, output: String::new() });
                } else {
                    promises.last_mut().unwrap().output += &format!("{line}\n");
                }
            }
        } else if let Some(name) = first.strip_prefix("# ").or(first.strip_prefix("// ")) {
            script += &format!("cat >{name} <<'END_OF_FILE'\n{body}END_OF_FILE\n");
        }
    }
    (script, promises)
}

/// Whether `text` is `pattern`, in which `…` stands for anything.
fn fits(pattern: &str, text: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('…') else { return pattern == text };
    text.strip_prefix(start).is_some_and(|text| {
        (0..=text.len()).filter_map(|at| text.get(at..)).any(|it| fits(rest, it))
    })
}

#[test]
fn only_the_dots_are_free() {
    assert!(fits("a…c\n…", "abbc\nd\n"));
    assert!(!fits("a…c", "abcd") && !fits("a…c", "xabc") && !fits("", "error\n"));
}

#[test]
fn every_command_prints_what_the_page_says() {
    let page = fs::read_to_string(root().join("docs/tutorial.md")).unwrap();
    let (script, promises) = script(&page);
    let sandbox = Sandbox::new();
    let commands = Path::new(env!("CARGO_BIN_EXE_tabique")).parent().unwrap();
    let mut shell = sandbox.program("bash");
    shell.args(["-c", &script]);
    shell.env("PATH", format!("{}:{}", commands.display(), env::var("PATH").unwrap()));
    // Outside the sandbox, other crates are compiled once for all projects.
    shell.env("CARGO_BUILD_BUILD_DIR", concat!(env!("CARGO_TARGET_TMPDIR"), "/outside-guests"));
    let ran = Ran::of(shell.env("CARGO_NET_OFFLINE", "true").env_remove("CARGO_TARGET_DIR"));

    let outputs: Vec<&str> = ran.stdout.split(SEPARATOR).skip(1).collect();
    assert!(promises.len() > 20 && outputs.len() == promises.len(), "{ran}");
    for (Promise { command, output }, actual) in promises.iter().zip(outputs) {
        assert!(fits(output, actual), "$ {command}\n--- promised\n{output}--- printed\n{actual}");
    }
}
