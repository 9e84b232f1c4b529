//! The hypervisor images and the guests that `build.rs` made.

/// Which hypervisor runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Build {
    /// With the shadow model, the audit and the injectable faults.
    Checked,
    /// With none of them.
    Release,
}

impl Build {
    /// Its arm64 `Image`.
    pub fn image(self) -> &'static [u8] {
        match self {
            Self::Checked => include_bytes!(concat!(env!("OUT_DIR"), "/checked.img")),
            Self::Release => include_bytes!(concat!(env!("OUT_DIR"), "/release.img")),
        }
    }

    /// The same with symbols, linked at address 0.
    pub fn elf(self) -> &'static [u8] {
        match self {
            Self::Checked => include_bytes!(concat!(env!("OUT_DIR"), "/checked.elf")),
            Self::Release => include_bytes!(concat!(env!("OUT_DIR"), "/release.elf")),
        }
    }
}

/// The name and the ELF file of each `builtin:` guest.
pub const GUESTS: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/guests.rs"));

/// The ELF file of the built-in guest `name`.
pub fn guest(name: &str) -> Option<&'static [u8]> {
    GUESTS.iter().find(|(known, _)| *known == name).map(|(_, elf)| *elf)
}
