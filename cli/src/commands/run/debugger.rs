//! `--gdb`: a port, the symbol files, and the command that joins a debugger to them.

use std::net::{Ipv4Addr, TcpListener};

use tempfile::TempDir;

use crate::embedded::Build;
use crate::machine::qemu::LOAD_ADDRESS;
use crate::system::{Guest, System};
use crate::{Error, Result, output};

const SETUP: &str = include_str!("../../../../qemu/tabique.gdb");

/// Its files last as long as it does.
pub struct Debugger {
    port: u16,
    folder: TempDir,
    arguments: Vec<String>,
}

impl Debugger {
    /// `port` 0 stands for any that is free.
    pub fn new(port: u16, system: &System, build: Build) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port));
        let address = listener.and_then(|listener| listener.local_addr()).map_err(|error| {
            Error::input(format!("cannot wait for a debugger on port {port}: {error}"))
                .cure("give --gdb alone, and it takes a free port")
        })?;
        let folder = TempDir::with_prefix("tabique-gdb-")
            .map_err(|error| Error::file("make a folder in", &std::env::temp_dir(), error))?;
        let mut debugger = Self { port: address.port(), folder, arguments: vec!["-q".into()] };

        let hypervisor = debugger.write("hypervisor.elf", build.elf())?;
        let mut commands = vec![
            format!("exec-file {hypervisor}"),
            format!("symbol-file -o {LOAD_ADDRESS:#x} {hypervisor}"),
        ];
        let is_elf = |guest: &&Guest| guest.file.starts_with(&object::elf::ELFMAG);
        let guests: Vec<&Guest> = system.guests.iter().filter(is_elf).collect();
        let mut script = SETUP.to_owned();
        let mut loaded = Vec::new();
        for (index, guest) in guests.iter().enumerate() {
            let file = debugger.write(&format!("guest-{}.elf", guest.name), &guest.file)?;
            script += &format!(
                "define guest {}\nforget-guests\nadd-symbol-file {file}\n{}end\n",
                guest.name,
                forgetter(std::slice::from_ref(&file)),
            );
            if guests[..index].iter().all(|earlier| earlier.file != guest.file) {
                commands.push(format!("add-symbol-file {file}"));
                loaded.push(file);
            }
        }
        debugger.write("tabique.gdb", (script + &forgetter(&loaded)).as_bytes())?;
        let script = debugger.folder.path().join("tabique.gdb").display().to_string();
        debugger.arguments.extend(["-x".into(), script]);
        commands.push(format!("target remote {address}"));
        debugger.arguments.extend(commands.into_iter().flat_map(|it| ["-ex".into(), it]));
        Ok(debugger)
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn invite(&self) {
        outln!(
            "tabique: waiting for a debugger on 127.0.0.1:{}. In another terminal, run:",
            self.port
        );
        outln!("{}", output::shell_line("gdb-multiarch", &self.arguments));
    }

    /// Writes a file, and gives its path as a GDB command takes it.
    fn write(&self, name: &str, bytes: &[u8]) -> Result<String> {
        let path = self.folder.path().join(name);
        output::write_file(&path, bytes)?;
        let escape =
            |it| if " \t'\"\\".contains(it) { format!("\\{it}") } else { String::from(it) };
        Ok(path.display().to_string().chars().map(escape).collect())
    }
}

/// Defines the command that drops the symbols of `files`.
fn forgetter(files: &[String]) -> String {
    let body: String = files.iter().map(|file| format!("remove-symbol-file {file}\n")).collect();
    format!("define forget-guests\n{body}end\n")
}
