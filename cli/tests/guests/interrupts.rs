//! Events and input: from inside, in the small OS, and in C.

use std::fs::File;
use std::process::Command;

use crate::projects::Project;
use crate::support::{Ran, Sandbox, TIMEOUT, guest};
use crate::system::{EVERY_SETUP, Guest, KINDS, System};

fn with_input(sandbox: &Sandbox, command: &mut Command, input: impl AsRef<[u8]>) -> Ran {
    Ran::of(command.stdin(File::open(sandbox.write("input", input)).unwrap()))
}

fn typing(arguments: &[&str], input: impl AsRef<[u8]>) -> Ran {
    let sandbox = Sandbox::new();
    let mut run = sandbox.command(&[&["run", "--timeout", TIMEOUT], arguments].concat());
    with_input(&sandbox, &mut run, input)
}

#[test]
fn the_timer_raises_the_irq_as_the_abi_says() {
    for setup in EVERY_SETUP {
        let ran = System::new(setup, Guest::both_kinds("selftest events")).boot();
        ran.says("[trusted] ok events").says("[untrusted] ok events");
    }
}

#[test]
fn every_byte_reaches_the_guest_that_asks_and_no_other() {
    let sandbox = Sandbox::new();
    // An unmodified guest has the input at first, and this one never reads its UART.
    sandbox.write(
        "deaf.bin",
        [0x5280_0100_u32, 0x72b0_8000, 0xd400_0002].map(u32::to_le_bytes).concat(),
    );
    let deaf = "[[guest]]\nname = 'deaf'\nkind = 'unmodified'\nimage = 'deaf.bin'\nmemory = '8M'\n";
    for (kind, options, before) in [("untrusted", &[][..], ""), ("trusted", &["--release"], deaf)] {
        let keeper = guest("keeper", "untrusted", "keeper", "rounds=5");
        let reader = guest("reader", kind, "selftest", "input");
        sandbox.write("system.toml", [&keeper, &reader, before].concat());
        let arguments = [&["run", "system.toml", "--timeout", TIMEOUT], options].concat();
        let ran =
            with_input(&sandbox, &mut sandbox.command(&arguments), Vec::from_iter(0..=u8::MAX));
        ran.status(0).says("[reader] read every byte, up to 8 at a time");
    }
}

#[test]
fn the_shell_answers_while_a_process_loops() {
    const SCRIPT: &str = "run loop\r\nrun workex\x7f\x1b[Ar\nnonsense\x03run stray\nwait\nps\n\
        kill 9\nkill 1\nfree\nls\nrun loop\nexit\n";
    for kind in KINDS {
        let ran = typing(&["builtin:os", "shell", "--kind", kind], SCRIPT);
        ran.status(0).says("[os] os> run worker\n[os] started process 2\n");
        ran.says("process 1 does not yield").says("process 2 exited with 806");
        ran.says("process 3 is killed").says("[os]   1  loop ").says("there is no process `9`");
        ran.says("[os] 0 of 1024 pages").says("`ls` is not a command").never_says("`nonsense");
        ran.says("process 4 was still running, and is killed");
    }
    let crowd = "run loop\n".repeat(19) + &"x".repeat(1000) + "\nexit\n";
    typing(&["builtin:os", "shell", "--release"], crowd).status(0).says("room for 18 processes");
}

/// Two threads that never yield, each with sums in floating-point registers.
const C_THREADS: &str = r#"
#include <tabique.h>
static struct tabique_frame waiting;
static _Alignas(16) char stack[8192];
static volatile int switches, spoiled;

void tabique_on_interrupt(struct tabique_frame *frame)
{
    struct tabique_frame interrupted = *frame;
    *frame = waiting;
    waiting = interrupted;
    switches++;
    tabique_set_timer(100);
    tabique_events(TABIQUE_TIMER);
}

static void count(long step)
{
    register double sum = 0;
    for (register long exact = 0; step > 1 || switches < 20; exact += step, sum += (double)step)
        spoiled |= sum != (double)exact;
}

int main(void)
{
    waiting = (struct tabique_frame){
        .x = {3}, .pc = (uint64_t)count, .sp = (uint64_t)(stack + sizeof stack), .pstate = TABIQUE_KERNEL_THREAD};
    tabique_set_timer(100);
    tabique_events(TABIQUE_TIMER);
    tabique_allow_interrupts(true);
    count(1);
    tabique_allow_interrupts(false);
    printf("%s after %d ms:", spoiled ? "spoiled" : "intact", (int)(tabique_microseconds() / 1000));
    for (int key; (key = getchar()) != '.';)
        printf(" %d", key);
    return putchar('\n') != '\n';
}
"#;

#[test]
fn c_threads_are_preempted_and_keys_are_read() {
    let project = Project::new("cee", "c");
    project.write("main.c", C_THREADS);
    let mut run = project.command(&["--release", "--icount"]);
    let ran = with_input(&project.sandbox, &mut run, "abcdefghi\r\n\n.");
    ran.status(0).says("[cee] intact after ").says(" ms: 97 98 99 100 101 102 103 104 105 10 10\n");
}
