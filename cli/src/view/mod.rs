//! Joins a trace and the sources in `viewer/` into one page.

mod data;

use std::hash::{DefaultHasher, Hash, Hasher};

use crate::trace::Run;

macro_rules! sources {
    ($($name:literal),+ $(,)?) => { [$(include_str!(concat!("../../../viewer/src/", $name))),+] };
}

const TEMPLATE: &str = include_str!("../../../viewer/src/page.html");
const STYLES: &[&str] = &sources![
    "theme.css",
    "frame.css",
    "panels/timeline.css",
    "panels/path.css",
    "panels/memory.css",
    "panels/lists.css"
];
/// Each comes after those that it imports. They share one scope, so no two may define one name.
const MODULES: &[&str] = &sources![
    "numbers.js",
    "system.js",
    "marks.js",
    "machine.js",
    "walk.js",
    "steps.js",
    "words.js",
    "dom.js",
    "panels/heading.js",
    "panels/timeline.js",
    "panels/invariants.js",
    "panels/story.js",
    "panels/path.js",
    "panels/memory.js",
    "panels/caches.js",
    "panels/hardware.js",
    "panels/work.js",
    "panels/console.js",
    "place.js",
    "main.js",
];

/// The HTML that shows `runs`. The same runs always give the same page.
pub fn page(runs: &[Run]) -> String {
    // With no `<` in it, the data cannot end its element.
    let data = data::json(runs).replace('<', "\\u003c");
    let script: String = MODULES.iter().map(|module| without_imports(module)).collect();
    // Text in a trace cannot foresee the trace's own hash.
    let mut nonce = DefaultHasher::new();
    data.hash(&mut nonce);
    TEMPLATE
        .replace("@NONCE@", &format!("{:016x}", nonce.finish()))
        .replace("/*@STYLE@*/", &STYLES.concat())
        .replace("/*@SCRIPT@*/", &script)
        // Last, so that nothing in it is taken for a placeholder.
        .replace("@DATA@", &data)
}

/// A module's imports are at its top, after the comment that says what it is for.
fn without_imports(module: &str) -> String {
    let Some(first) = module.find("\nimport ") else { return module.into() };
    let last = module.rfind("\nimport ").unwrap_or(first);
    let rest = module[last..].split_once(";\n").map_or("", |parts| parts.1);
    [&module[..first], rest].concat()
}
