//! Starts z3, once for each query.

use std::io::{Read, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

/// A z3 that was found.
#[derive(Clone, Debug)]
pub struct Solver {
    program: PathBuf,
    /// The most that one query may take.
    pub time_out: Duration,
}

impl Solver {
    /// The `z3` on `PATH`, or else the one that `scripts/setup --solver` unpacks.
    pub fn find() -> Option<Self> {
        let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty());
        let cache = variable("XDG_CACHE_HOME").map(PathBuf::from);
        let cache = cache.or_else(|| Some(PathBuf::from(variable("HOME")?).join(".cache")));
        let folders = std::env::split_paths(&variable("PATH").unwrap_or_default())
            .chain(cache.map(|cache| cache.join("tabique/z3/bin")))
            .collect::<Vec<_>>();
        let program = folders.iter().map(|folder| folder.join("z3")).find(|it| it.is_file())?;
        Some(Self { program, time_out: Duration::from_secs(120) })
    }

    /// What it says that its version is.
    ///
    /// # Errors
    ///
    /// Why it did not run.
    pub fn version(&self) -> Result<String, String> {
        let lines = self.run(&["--version".into()], "")?;
        lines.into_iter().next().ok_or_else(|| format!("{} says nothing", self.program.display()))
    }

    /// The lines that it prints for a script.
    pub(crate) fn ask(&self, options: &[String], script: &str) -> Result<Vec<String>, String> {
        self.run(&[&["-in".into(), "-smt2".into()], options].concat(), script)
    }

    fn run(&self, arguments: &[String], input: &str) -> Result<Vec<String>, String> {
        let mut child = Command::new(&self.program)
            .args(arguments)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .map_err(|error| format!("cannot start {}: {error}", self.program.display()))?;
        let (mut stdin, mut stdout) = child.stdin.take().zip(child.stdout.take()).expect("pipes");
        let (input, (sender, receiver)) = (input.to_owned(), mpsc::channel());
        // A solver that stops reading gives no answer, which is reported.
        thread::spawn(move || stdin.write_all(input.as_bytes()));
        thread::spawn(move || {
            let mut output = String::new();
            sender.send(stdout.read_to_string(&mut output).map(|_| output))
        });
        let output = receiver.recv_timeout(self.time_out);
        let _ = child.kill();
        let _ = child.wait();
        let seconds = self.time_out.as_secs_f64();
        let output = output.map_err(|_| format!("the solver timed out after {seconds} s"))?;
        let output = output.map_err(|error| format!("cannot read the solver's answer: {error}"))?;
        Ok(output.lines().map(str::to_owned).collect())
    }
}
