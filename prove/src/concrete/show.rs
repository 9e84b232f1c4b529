//! A small state, in the model's words.

use std::fmt;

use tabique_model::{Activity, Content, Error, Indexing, Line, Multiprocessor, Owner};

pub struct Shown<'a>(pub &'a Multiprocessor);

pub fn answer_in_words(answer: Result<Option<u64>, Error>) -> String {
    match answer {
        Ok(value) => value.map_or("ok".into(), |value| value.to_string()),
        Err(error) => error.to_string(),
    }
}

fn value_in_words(value: Option<u64>) -> String {
    value.map_or("no value".into(), |value| format!("value {value}"))
}

fn write_lines(f: &mut fmt::Formatter<'_>, mut lines: impl Iterator<Item = Line>) -> fmt::Result {
    lines.try_for_each(|Line { va, ma, value, dirty }| {
        let dirty = if dirty { ", dirty" } else { "" };
        writeln!(f, "    line: va {va}, ma {ma}, {}{dirty}", value_in_words(value))
    })
}

impl fmt::Display for Shown<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (state, context) = (self.0, self.0.context());
        let (reserved, lines, entries) =
            (context.reserved.start, context.max_cache, context.max_tlb);
        writeln!(f, "  va {reserved} is reserved; max_cache is {lines}, and max_tlb {entries}")?;
        for (os, record) in state.oss() {
            let guest = &context.guests[usize::from(os)];
            let trust = if guest.trusted { "trusted" } else { "untrusted" };
            let policy = if state.topology().flushes(os) { ", flushed" } else { "" };
            let call = record.hcall.map_or(String::new(), |call| format!(", hcall {call}"));
            let (quota, table) = (guest.quota, record.curr_page);
            writeln!(f, "  guest {os}: {trust}{policy}, quota {quota}, curr_page {table}{call}")?;
        }
        for (ma, page) in state.memory() {
            let owner = match page.owner {
                Owner::Hyp => "the hypervisor's".into(),
                Owner::Nobody => "nobody's".into(),
                Owner::Os(os) => {
                    let at = state.pa_of(os, ma).map(|pa| format!(" at pa {pa}"));
                    format!("guest {os}'s{}", at.unwrap_or_default())
                }
            };
            let content = match page.content {
                Content::Rw(value) => format!("RW, {}", value_in_words(value)),
                Content::Pt => "PT".into(),
                Content::Other => "Other".into(),
            };
            writeln!(f, "  ma {ma}: {owner}, {content}")?;
            state
                .table(ma)
                .try_for_each(|(va, to)| writeln!(f, "    entry: va {va} to ma {to}"))?;
        }
        let is_shared = context.indexing != Indexing::Vivt;
        if is_shared && state.cache().next().is_some() {
            writeln!(f, "  the cache")?;
            write_lines(f, state.cache())?;
        }
        for on in state.processors() {
            let guest = state.active_on(on).map_or("no guest".into(), |os| format!("guest {os}"));
            let is_running = state.activity_on(on) == Activity::Running;
            writeln!(
                f,
                "  processor {on}: {guest}, {}",
                if is_running { "running" } else { "waiting" }
            )?;
            write_lines(f, state.cache_on(on).filter(|_| !is_shared))?;
            for entry in state.tlb_on(on) {
                let tag =
                    entry.tag.map(|it| format!(", of guest {}'s table at ma {}", it.os, it.table));
                writeln!(
                    f,
                    "    TLB: va {} to ma {}{}",
                    entry.va,
                    entry.ma,
                    tag.unwrap_or_default()
                )?;
            }
        }
        Ok(())
    }
}
