//! Colours: a guest that has colours of the last-level cache has no more than it asked for, and
//! has them to itself.
//!
//! A frame's colour is the group of that cache's sets that its lines fall in.

use crate::arm::Processor;
use crate::finding::Judged;
use crate::{Finding, GuestId, PAGE, Rule, Witness};

pub struct Colours {
    /// For each colour, the first guest to have a page or a table of it.
    users: Vec<Option<GuestId>>,
}

impl Colours {
    pub fn new(processor: &Processor) -> Self {
        let way_bytes = processor.data_caches.last().map_or(0, |it| it.sets * it.line_bytes);
        Self { users: vec![None; (u64::from(way_bytes) / PAGE).max(1) as usize] }
    }
}

impl Witness<'_> {
    /// The guest `id` gets the frame at `ma`, as a page or as a table.
    pub(crate) fn check_colour(&mut self, id: GuestId, ma: u64) -> Judged {
        let users = &mut self.colours.users;
        let colour = (ma / PAGE) as usize % users.len();
        let asked = |id: GuestId| usize::from(self.system.guests[usize::from(id)].colours);
        let detail = match users[colour] {
            Some(user) if user == id || asked(user) == 0 && asked(id) == 0 => return Ok(()),
            Some(user) => {
                format!("it gets a frame of colour {colour}, which {} has too", self.name(user))
            }
            None => {
                users[colour] = Some(id);
                let count = users.iter().filter(|user| **user == Some(id)).count();
                if asked(id) == 0 || count <= asked(id) {
                    return Ok(());
                }
                format!("it gets a frame of colour {colour}, and has its {} already", asked(id))
            }
        };
        Err(Finding::new(Rule::Colours, id, detail).ma(ma).site("mapped, or first run", self.site))
    }
}
