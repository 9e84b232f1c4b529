//! A shell in the kernel. Processes go on running while it waits for a line.

use tabique_guest::input::Lines;
use tabique_guest::{Error, Events, boot, cpu, events};

use crate::console;
use crate::kernel::{Kernel, MOST_PROCESSES};
use crate::programs::{LOOP, PROGRAMS};

const HELP: &str = "\
run worker   start a process that fills four pages and adds them up
run stray    start one that writes over its own code
run loop     start one that never gives up the processor
ps           list the processes
kill PID     end one
wait         wait until only loops are left
free         count the pages in use
uptime       show the time since the machine started
exit         end every process, and this guest";

pub fn run() -> Result<(), Error> {
    let mut kernel = Kernel::new(Events::INPUT);
    let mut lines = Lines::default();
    say!("{} kernel: type `help` for the commands", boot::kind());
    loop {
        console::prompt(lines.unfinished());
        if let Some(line) = lines.poll() {
            console::answered();
            if line.trim() == "exit" {
                return kernel.shut_down().map(drop);
            }
            perform(line, &mut kernel)?;
        } else if kernel.processes().len() == 0 {
            events::wait(Events::INPUT);
        } else {
            kernel.run_next()?;
        }
    }
}

fn perform(line: &str, kernel: &mut Kernel) -> Result<(), Error> {
    let mut words = line.split_whitespace();
    match [words.next(), words.next(), words.next()] {
        [None, ..] => {}
        [Some("help"), None, _] => say!("{HELP}"),
        [Some("run"), Some(name), None] => match PROGRAMS.iter().find(|it| it.name == name) {
            None => say!("there is no program `{name}`: try worker, stray or loop"),
            Some(_) if kernel.processes().len() == MOST_PROCESSES => {
                say!("there is room for {MOST_PROCESSES} processes: kill one first");
            }
            Some(program) => say!("started process {}", kernel.spawn(*program)?),
        },
        [Some("ps"), None, _] => {
            say!("pid  program  pages  preempted");
            for process in kernel.processes() {
                let (pid, name) = (process.pid, process.program.name);
                say!("{pid:>3}  {name:<7}  {:>5}  {:>9}", process.pages(), process.preemptions);
            }
        }
        [Some("kill"), Some(pid), None] => {
            if !pid.parse().map_or(Ok(false), |pid| kernel.kill(pid))? {
                say!("there is no process `{pid}`");
            }
        }
        [Some("wait"), None, _] => {
            // What has been typed ahead stays pending, and must not cut every turn short.
            kernel.urgent = Events::NONE;
            while kernel.processes().any(|process| process.program.name != LOOP.name) {
                kernel.run_next()?;
            }
            kernel.urgent = Events::INPUT;
        }
        [Some("free"), None, _] => {
            say!("{} of {} pages are in use", kernel.pages_in_use(), boot::quota());
        }
        [Some("uptime"), None, _] => {
            say!("{} ms", cpu::counter() / (cpu::counter_frequency() / 1000));
        }
        _ => say!("`{}` is not a command: try `help`", line.trim()),
    }
    Ok(())
}
