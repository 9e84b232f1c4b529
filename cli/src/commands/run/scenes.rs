//! Holds each snapshot until all of its stack has come, and what it is about is known.

use std::time::{Duration, Instant};

use tabique_abi::GuestId;
use tabique_abi::notice::{Occasion, Snapshot};

use crate::crash::Scene;

/// No record may follow an exception, since a guest can loop for ever. A pause ends it too.
const PAUSE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Scenes {
    held: Vec<Scene>,
    /// When the last of them last grew.
    heard: Option<Instant>,
}

impl Scenes {
    pub fn begin(&mut self, snapshot: Snapshot) {
        self.held.push(Scene::new(snapshot));
        self.heard = Some(Instant::now());
    }

    pub fn add_stack(&mut self, at: u64, words: &[u64]) {
        if let Some(scene) = self.held.last_mut() {
            scene.add_stack(at, words);
        }
        self.heard = Some(Instant::now());
    }

    pub fn has_paused(&self) -> bool {
        self.heard.is_some_and(|then| then.elapsed() >= PAUSE)
    }

    /// Those of that `occasion`, and of that `guest` if one is given.
    pub fn take(&mut self, occasion: Occasion, guest: Option<GuestId>) -> Vec<Scene> {
        let is_wanted = |scene: &mut Scene| {
            scene.snapshot.occasion == occasion && guest.is_none_or(|it| it == scene.snapshot.guest)
        };
        self.held.extract_if(.., is_wanted).collect()
    }
}
