//! Dynamic separation of duty, across all that one member is doing at a time.

use phera_wire::{Duties, Error, Result};

use super::Draft;
use super::rows::{DutiesOf, UsageOf};

const MAX_RUNNING: usize = 1024;

impl Draft<'_> {
    /// Records a use's active roles, unless they clash with those of the member's other uses.
    pub(super) fn take_duties(&mut self, usage: &UsageOf, duties: &Duties) -> Result<()> {
        let key = DutiesOf {
            subject: usage.subject.clone(),
        };
        let mut running = self.get(&key).unwrap_or_default();
        running.retain(|(other, _)| {
            other != usage && self.get(other).is_some_and(|it| it.open.is_some())
        });
        if running.len() >= MAX_RUNNING {
            return Err(Error::unavailable("too many uses at once; slow down"));
        }
        running.push((usage.clone(), duties.active.clone()));
        let together = running
            .iter()
            .flat_map(|(_, roles)| roles.clone())
            .collect();
        let mut separations = duties.separations.iter();
        if let Some(clash) = separations.find_map(|it| it.clash(&together)) {
            return Err(Error::denied(format_args!(
                "separation of duty forbids having {} active together, and {} has another \
                 transfer running; let that end first",
                clash.join(" and "),
                usage.subject
            )));
        }
        self.put(key, running);
        Ok(())
    }
}
