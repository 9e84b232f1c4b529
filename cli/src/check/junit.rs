//! Results as JUnit XML: one test case for each scenario.

use std::fmt::Write;

use super::Report;
use crate::Status;
use crate::output::escape;

#[derive(Default)]
pub struct Junit {
    cases: String,
    tests: usize,
    failures: usize,
    skipped: usize,
    seconds: f64,
}

impl Junit {
    pub fn add(&mut self, name: &str, report: &Report) {
        let seconds = report.time.as_secs_f64();
        if report.status != Status::Success {
            return self.failure(name, seconds, &report.findings);
        }
        let body = match report.skipped() {
            0 => String::new(),
            lines => format!("<system-out>hyper lines skipped: {lines}</system-out>"),
        };
        self.case(name, seconds, &body);
    }

    /// Adds a case that failed. Its message is the first of the `findings`.
    pub fn failure(&mut self, name: &str, seconds: f64, findings: &[String]) {
        self.failures += 1;
        let lines: Vec<String> = findings.iter().map(|line| xml(line)).collect();
        let (message, text) = (lines.first().map_or("", |it| it), lines.join("\n"));
        self.case(name, seconds, &format!("<failure message=\"{message}\">{text}</failure>"));
    }

    pub fn not_run(&mut self, name: &str) {
        self.skipped += 1;
        self.case(name, 0.0, "<skipped message=\"an earlier scenario stopped the run\"/>");
    }

    fn case(&mut self, name: &str, seconds: f64, body: &str) {
        self.tests += 1;
        self.seconds += seconds;
        let _ = writeln!(
            self.cases,
            "    <testcase classname=\"tabique\" name=\"{}\" time=\"{seconds:.3}\">{body}</testcase>",
            xml(name)
        );
    }

    pub fn document(&self) -> String {
        let Self { cases, tests, failures, skipped, seconds } = self;
        let totals =
            format!("tests=\"{tests}\" failures=\"{failures}\" errors=\"0\" time=\"{seconds:.3}\"");
        format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {totals}>\n  \
             <testsuite name=\"tabique check\" {totals} skipped=\"{skipped}\">\n\
             {cases}  </testsuite>\n</testsuites>\n"
        )
    }
}

/// XML cannot hold control characters or the two non-characters, not even by number.
fn xml(text: &str) -> String {
    escape(text)
        .replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
