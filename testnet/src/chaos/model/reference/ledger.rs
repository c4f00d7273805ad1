//! What the ledger has recorded. All of it is kept by the name of the person who acted.

use std::collections::BTreeMap;

use super::unsure::{Span, Tri, Wall};
use crate::chaos::model::cast::{Dataset, FIRST_CREDIT, ItemId, Who};

#[derive(Clone, Debug, Default)]
pub(crate) struct Ledger {
    pub(crate) uses: BTreeMap<(ItemId, Who), Span>,
    pub(crate) bytes: BTreeMap<(ItemId, Who), Span>,
    /// How far below its first value a credit is, by author and person.
    pub(crate) spent: BTreeMap<(Who, Who), Span>,
    /// By author and person.
    pub(crate) accepted: BTreeMap<(Who, Who), Tri>,
    pub(crate) confirmed: BTreeMap<Who, Tri>,
    pub(crate) walls: BTreeMap<Who, Wall>,
    /// What writers have carried into each dataset.
    pub(crate) carried: BTreeMap<Dataset, Wall>,
}

/// A missing row is nothing spent, accepted or read.
pub(crate) fn row<K: Ord, V: Copy + Default>(rows: &BTreeMap<K, V>, key: K) -> V {
    rows.get(&key).copied().unwrap_or_default()
}

fn merge<K: Ord + Copy, V: Copy + Default>(
    rows: &mut BTreeMap<K, V>,
    others: &BTreeMap<K, V>,
    either: fn(V, V) -> V,
) {
    let keys: Vec<K> = rows.keys().chain(others.keys()).copied().collect();
    for key in keys {
        rows.insert(key, either(row(rows, key), row(others, key)));
    }
}

impl Ledger {
    pub(crate) fn credit(&self, author: Who, person: Who) -> Span {
        let spent = row(&self.spent, (author, person));
        Span {
            least: FIRST_CREDIT - spent.most,
            most: FIRST_CREDIT - spent.least,
        }
    }

    pub(crate) fn set_credit(&mut self, author: Who, person: Who, credit: i64) {
        self.spent
            .insert((author, person), Span::exactly(FIRST_CREDIT - credit));
    }

    pub(crate) fn wall(&self, person: Who) -> Wall {
        row(&self.walls, person)
    }

    /// The only voter went back to `old`, and may or may not have learnt what came after.
    pub(super) fn go_back(&mut self, old: &Self) {
        merge(&mut self.uses, &old.uses, Span::either);
        merge(&mut self.bytes, &old.bytes, Span::either);
        merge(&mut self.spent, &old.spent, Span::either);
        merge(&mut self.accepted, &old.accepted, Tri::either);
        merge(&mut self.confirmed, &old.confirmed, Tri::either);
        merge(&mut self.walls, &old.walls, Wall::either);
        merge(&mut self.carried, &old.carried, Wall::either);
    }

    /// These counts may have begun again.
    pub(super) fn may_reset(&mut self, is_affected: impl Fn(ItemId, Who) -> bool) {
        for ((item, person), count) in self.uses.iter_mut().chain(&mut self.bytes) {
            if is_affected(*item, *person) {
                count.least = 0;
            }
        }
    }

    /// The clocks are right again. What was used `before` still counts, and what was used on the
    /// wrong day may.
    pub(super) fn return_to_today(&mut self, before: &Self) {
        let both = |since: Span, before: Span| Span {
            least: before.least,
            most: before.most + since.most,
        };
        merge(&mut self.uses, &before.uses, both);
        merge(&mut self.bytes, &before.bytes, both);
        self.confirmed
            .values_mut()
            .for_each(|confirmed| *confirmed = confirmed.and(Tri::Maybe));
    }

    /// Somebody else has the name. Walls stay with it and terms do not; the rest is left open.
    pub(super) fn reuse_name(&mut self, name: Who) {
        self.may_reset(|item, person| item.owner == name || person == name);
        for ((author, person), spent) in &mut self.spent {
            if [*author, *person].contains(&name) {
                *spent = spent.when(Tri::Maybe);
            }
        }
        self.accepted.retain(|(_, person), _| *person != name);
        let to_it = self
            .accepted
            .iter_mut()
            .filter(|((author, _), _)| *author == name);
        let open = to_it
            .map(|(_, accepted)| accepted)
            .chain(self.confirmed.get_mut(&name));
        open.for_each(|known| *known = known.and(Tri::Maybe));
    }
}
