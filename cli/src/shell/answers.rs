//! Prints the machine's answers to questions.

use tabique_abi::stream::Query;
use tabique_abi::trace::{Change, Descriptor, Event, Regime, Role};
use tabique_abi::{GuestId, Ma, PAGE_SIZE, Pa, Va};

use super::descriptor;
use crate::scenario::Scenario;

/// Each of the `placed` answers comes with the processor that it is about, of `cpus`.
pub fn print(scenario: &Scenario, cpus: u8, query: Query, placed: &[(u8, Event)]) {
    let answers: &[Event] = &placed.iter().map(|(_, event)| event.clone()).collect::<Vec<_>>();
    let descriptors = answers.iter().filter_map(|event| match event {
        Event::Descriptor(descriptor) => Some(descriptor),
        _ => None,
    });
    match query {
        Query::Walk { guest, va } => walk(name(scenario, guest), va, descriptors),
        Query::P2m { guest } => p2m(name(scenario, guest), descriptors),
        Query::Owners => owners(scenario, answers),
        Query::Tlb if cpus == 1 => tlb(scenario, answers),
        Query::Tlb => {
            for processor in 0..cpus {
                outln!("processor {processor}");
                let own = placed.iter().filter(|(it, _)| *it == processor);
                tlb(scenario, &own.map(|(_, event)| event.clone()).collect::<Vec<_>>());
            }
        }
        Query::Audit if answers.contains(&Event::Audited { full: true }) => {
            outln!("audit: ok; the 12 invariants hold, and the machine is in the model's state");
        }
        Query::Audit => outln!("audit: the machine gave no answer"),
    }
}

pub fn name(scenario: &Scenario, guest: GuestId) -> &str {
    scenario.guests.get(usize::from(guest)).map_or("?", |guest| &guest.name)
}

fn walk<'a>(guest: &str, va: Va, descriptors: impl Iterator<Item = &'a Descriptor>) {
    let (mut path, mut address) = (format!("va {va}"), va.0);
    let (mut regime, mut arrived) = (None, false);
    for entry in descriptors {
        let (title, space) = match entry.regime {
            Regime::Lower => ("stage 1, the current table", "pa"),
            Regime::Kernel => ("stage 1, the kernel half", "pa"),
            Regime::Stage2 => ("stage 2, the p2m", "ma"),
            Regime::Reserved => ("EL2, the current table's reserved entries", "ma"),
        };
        if regime.replace(entry.regime) != Some(entry.regime) {
            outln!("{title} of {guest}:");
        }
        let (level, table, index) = (entry.level, entry.table, descriptor::index(entry));
        let meaning = descriptor::describe(entry);
        outln!("  level {level}  ma {table}[{index:3}] = {:#018x}  {meaning}", entry.value.0);
        if let Some(next) = descriptor::translate(entry, address) {
            (address, arrived) = (next, space == "ma");
            path += &format!(" -> {space} {next:#x}");
        }
    }
    outln!("{path}{}", if arrived { "" } else { " is not mapped" });
}

fn pages(count: u64) -> String {
    format!("{count:6} {:5}", if count == 1 { "page" } else { "pages" })
}

fn p2m<'a>(guest: &str, descriptors: impl Iterator<Item = &'a Descriptor>) {
    outln!("the p2m of {guest}, from its stage-2 table:");
    // Neighbouring entries that continue one another are shown as one run.
    let mut runs: Vec<Descriptor> = Vec::new();
    for entry in descriptors.filter(|entry| descriptor::output(entry).is_some()) {
        let continues = |run: &Descriptor| {
            let bytes = run.count * PAGE_SIZE;
            (run.address.0 + bytes, run.value.0.wrapping_add(bytes))
                == (entry.address.0, entry.value.0)
        };
        match runs.last_mut() {
            Some(run) if continues(run) => run.count += entry.count,
            _ => runs.push(*entry),
        }
    }
    for run in runs {
        let (pa, ma) = (Pa(run.address.0), Ma(descriptor::output(&run).unwrap_or_default()));
        let (pages, permissions) = (pages(run.count), descriptor::permissions(&run));
        outln!("  pa {:10} -> ma {ma} {pages}  {permissions}", pa.to_string());
    }
}

fn owners(scenario: &Scenario, answers: &[Event]) {
    outln!("the owners of machine memory (the rest is free):");
    for event in answers {
        if let Event::Owner { ma, pages: count, guest, role } = *event {
            let owner = guest.map_or("hypervisor", |guest| name(scenario, guest));
            let role = match role {
                Role::Free => continue,
                Role::Rw => "data (RW)",
                Role::Pt => "page table (PT)",
                Role::Tables => "set aside for lower-level and stage-2 tables",
                Role::Hypervisor => "code, heap and records",
            };
            outln!("  ma {ma} {}  {owner:10}  {role}", pages(count));
        }
    }
}

fn tlb(scenario: &Scenario, answers: &[Event]) {
    let list = |title: &str, line: &dyn Fn(&Event) -> Option<String>| {
        let lines: Vec<String> = answers.iter().filter_map(line).collect();
        outln!("{title}:\n  {}", if lines.is_empty() { "none".into() } else { lines.join("\n  ") });
    };
    list("the entries of the model's TLB, oldest first", &|event| {
        let Event::ModelTlb(Change::Added(entry)) = event else { return None };
        let ma = entry.ma.map(|ma| format!(" -> ma {ma}")).unwrap_or_default();
        let tag = entry.table.map(|ma| format!("  of the table at ma {ma}")).unwrap_or_default();
        Some(format!("va {}{ma}{tag}", entry.va))
    });
    list("the tables that the real TLB may hold entries of (no instruction reads it)", &|event| {
        let Event::LiveTag { guest, vmid, asid, table } = *event else { return None };
        Some(format!("ma {table} of {}, under VMID {vmid} and ASID {asid}", name(scenario, guest)))
    });
}
