//! The rules, on a machine that exists only as the events which the witness hears of it.

mod caches;
mod formats;
mod machine;
mod reach;
mod registers;
mod tlb;
mod words;
