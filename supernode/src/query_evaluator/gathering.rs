//! One query at the supernode that collects its answers: whose are in, and whose are still due.

use std::collections::BTreeMap;
use std::time::Duration;

use phera_wire::message::{AnswerV2, Gathered, GatheredV2, Question};
use phera_wire::{Key, MemberName, Result};

use super::merge::{merge, merge_files};

/// Gossip can be lost. A supernode that has not answered by now is asked directly.
pub(super) const GOSSIP_PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Gathering {
    merged: AnswerV2,
    due: BTreeMap<Key, MemberName>,
    outdated: Vec<MemberName>,
}

impl Gathering {
    pub(super) fn new(own: AnswerV2, others: impl Iterator<Item = (Key, MemberName)>) -> Self {
        Self {
            merged: own,
            due: others.collect(),
            outdated: Vec::new(),
        }
    }

    /// Takes a supernode's first answer, since one that was asked both ways gives two.
    pub(super) fn hear(&mut self, question: &Question, from: Key, theirs: AnswerV2) -> Result<()> {
        if self.due.contains_key(&from) {
            merge(question, &mut self.merged.answer, theirs.answer, from)?;
            merge_files(&mut self.merged, theirs.files);
            self.merged.is_cut_short |= theirs.is_cut_short;
            let falls_short = !theirs.knows_beginnings
                && matches!(question, Question::Search(search) if search.has_beginnings());
            let name = self.due.remove(&from);
            self.outdated.extend(name.filter(|_| falls_short));
        }
        Ok(())
    }

    pub(super) fn due(&self) -> impl Iterator<Item = Key> {
        self.due.keys().copied()
    }

    pub(super) fn finish(mut self) -> GatheredV2 {
        let mut silent: Vec<_> = self.due.into_values().collect();
        silent.sort();
        self.outdated.sort();
        let AnswerV2 { answer, files, .. } = self.merged;
        let mut all = GatheredV2::new(Gathered { answer, silent }, files, self.outdated);
        all.is_cut_short = self.merged.is_cut_short;
        all
    }
}
