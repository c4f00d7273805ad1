//! One query at the supernode that collects its answers: whose are in, and whose are still due.

use std::collections::BTreeMap;
use std::time::Duration;

use phera_wire::message::{Answer, Gathered, Question};
use phera_wire::{Key, MemberName, Result};

use super::merge::merge;

/// Gossip can be lost. A supernode that has not answered by now is asked directly.
pub(super) const GOSSIP_PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Gathering {
    answer: Answer,
    due: BTreeMap<Key, MemberName>,
}

impl Gathering {
    pub(super) fn new(own: Answer, others: impl Iterator<Item = (Key, MemberName)>) -> Self {
        Self {
            answer: own,
            due: others.collect(),
        }
    }

    /// Takes a supernode's first answer, since one that was asked both ways gives two.
    pub(super) fn hear(&mut self, question: &Question, from: Key, answer: Answer) -> Result<()> {
        if self.due.contains_key(&from) {
            merge(question, &mut self.answer, answer, from)?;
            self.due.remove(&from);
        }
        Ok(())
    }

    pub(super) fn due(&self) -> impl Iterator<Item = Key> {
        self.due.keys().copied()
    }

    pub(super) fn finish(self) -> Gathered {
        let mut silent: Vec<_> = self.due.into_values().collect();
        silent.sort();
        Gathered {
            answer: self.answer,
            silent,
        }
    }
}
