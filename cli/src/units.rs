//! Sizes and durations, as people write them.

use std::time::Duration;

pub const KIB: u64 = 1 << 10;
pub const MIB: u64 = 1 << 20;
pub const GIB: u64 = 1 << 30;

/// Bytes, from `4096`, `0x1000`, `512K`, `4 MiB` or `1.5g`. Every unit is a power of 1,024.
pub fn parse_size(text: &str) -> Option<u64> {
    let text = normalise(text);
    if let Some(digits) = text.strip_prefix("0x") {
        return u64::from_str_radix(digits, 16).ok();
    }
    scale(&text, |unit| match unit {
        "" | "b" => Some(1),
        "k" | "kb" | "ki" | "kib" => Some(KIB),
        "m" | "mb" | "mi" | "mib" => Some(MIB),
        "g" | "gb" | "gi" | "gib" => Some(GIB),
        "t" | "tb" | "ti" | "tib" => Some(GIB << 10),
        _ => None,
    })
}

/// A duration, from `500us`, `10ms`, `1.5 s` or `2min`. A number alone could mean any of them.
pub fn parse_duration(text: &str) -> Option<Duration> {
    let micros = scale(&normalise(text), |unit| match unit {
        "us" | "\u{b5}s" | "\u{3bc}s" => Some(1),
        "ms" => Some(1000),
        "s" | "sec" => Some(1_000_000),
        "m" | "min" => Some(60_000_000),
        "h" => Some(3_600_000_000),
        _ => None,
    });
    micros.map(Duration::from_micros)
}

fn normalise(text: &str) -> String {
    text.trim().to_lowercase().replace('_', "")
}

/// A decimal number times the worth of the unit after it, rounded up.
fn scale(text: &str, worth: fn(&str) -> Option<u64>) -> Option<u64> {
    let end = text.find(|it: char| !it.is_ascii_digit() && it != '.').unwrap_or(text.len());
    let (number, unit) = text.split_at(end);
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits: u128 = [whole, fraction].concat().parse().ok()?;
    let divisor = 10u128.checked_pow(fraction.len().try_into().ok()?)?;
    digits.checked_mul(worth(unit.trim_start())?.into())?.div_ceil(divisor).try_into().ok()
}

/// `bytes` in the largest unit that keeps it whole: `4M`.
pub fn show_size(bytes: u64) -> String {
    [(GIB, "G"), (MIB, "M"), (KIB, "K")]
        .into_iter()
        .find(|(worth, _)| bytes > 0 && bytes.is_multiple_of(*worth))
        .map_or(format!("{bytes} bytes"), |(worth, unit)| format!("{}{unit}", bytes / worth))
}
