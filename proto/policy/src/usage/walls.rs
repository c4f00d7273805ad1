//! The datasets of a network, and the conflicts of interest between them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// Conflict is symmetric, and need not be transitive.
#[derive(Clone, Debug, Default)]
pub struct Walls(BTreeMap<Arc<str>, Dataset>);

#[derive(Clone, Debug, Default)]
struct Dataset {
    owner: Option<Arc<str>>,
    rivals: BTreeSet<Arc<str>>,
}

impl Walls {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// In order of name.
    pub fn datasets(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(|name| &**name)
    }

    /// Names are in NFC, here and below.
    pub fn declares(&self, dataset: &str) -> bool {
        self.0.contains_key(dataset)
    }

    /// The organisation whose members alone may publish into the dataset.
    pub fn owner(&self, dataset: &str) -> Option<&str> {
        self.0.get(dataset)?.owner.as_deref()
    }

    /// The datasets in conflict with this one, in order of name.
    pub fn rivals<'a>(&'a self, dataset: &str) -> impl Iterator<Item = &'a str> + use<'a> {
        let found = self.0.get(dataset).into_iter();
        found
            .flat_map(|dataset| &dataset.rivals)
            .map(|name| &**name)
    }

    pub fn conflict(&self, one: &str, other: &str) -> bool {
        self.0
            .get(one)
            .is_some_and(|dataset| dataset.rivals.contains(other))
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn declare(&mut self, dataset: &Arc<str>, owner: Option<Arc<str>>) {
        self.0.entry(dataset.clone()).or_default().owner = owner;
    }

    /// Declares either dataset if it is new.
    pub(crate) fn add_conflict(&mut self, one: &Arc<str>, other: &Arc<str>) {
        for (dataset, rival) in [(one, other), (other, one)] {
            let dataset = self.0.entry(dataset.clone()).or_default();
            dataset.rivals.insert(rival.clone());
        }
    }
}
