//! Which supernode to attach to.

use std::time::Duration;

use phera_wire::{Key, MemberName};

/// The settings that steer the choice. Names may be written `sn1`, `sn1@org` or `*@org`.
pub(crate) struct Preferences {
    pub(crate) preferred: Option<String>,
    /// If there are any, it attaches to no others.
    pub(crate) trusted: Vec<String>,
    pub(crate) rebalance_interval: Duration,
}

/// How well a supernode suits this node, the best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fit {
    Preferred,
    OwnOrganisation,
    Other,
}

/// `None` for a supernode that the node does not trust.
pub(super) fn fit(
    supernode: &MemberName,
    me: &MemberName,
    preferences: &Preferences,
) -> Option<Fit> {
    let names = |pattern: &String| match pattern.split_once('@') {
        Some((name, org)) => {
            org == supernode.org.as_str() && (name == "*" || name == supernode.name.as_str())
        }
        None => pattern == supernode.name.as_str(),
    };
    if !preferences.trusted.is_empty() && !preferences.trusted.iter().any(names) {
        None
    } else if preferences.preferred.as_ref().is_some_and(names) {
        Some(Fit::Preferred)
    } else if supernode.org == me.org {
        Some(Fit::OwnOrganisation)
    } else {
        Some(Fit::Other)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    pub(super) key: Key,
    pub(super) fit: Fit,
    pub(super) load: u32,
}

/// A move means announcing every item again, so it takes a better fit or a clearly lighter load.
pub(super) fn is_worth_moving(from: Candidate, to: Candidate) -> bool {
    to.fit < from.fit || to.fit == from.fit && to.load.saturating_add(1 + to.load / 5) < from.load
}

/// The candidates in the order to try them, each with the load above which the next would be
/// better. Ties keep their given order.
pub(super) fn order(mut candidates: Vec<Candidate>, last: Option<Key>) -> Vec<(Key, Option<u32>)> {
    candidates.sort_by_key(|candidate| (candidate.fit, candidate.load));
    let stay = candidates
        .iter()
        .find(|known| Some(known.key) == last && !is_worth_moving(**known, candidates[0]));
    let limit = |at: usize| {
        candidates
            .get(at + 1)
            .filter(|next| next.fit == candidates[at].fit)
            .map(|next| next.load)
    };
    let by_load = candidates
        .iter()
        .enumerate()
        .map(|(at, candidate)| (candidate.key, limit(at)));
    stay.map(|stay| (stay.key, None))
        .into_iter()
        .chain(by_load)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn first(candidates: &[(Fit, u32)], last: Option<u8>) -> (u8, Option<u32>) {
        let numbered = (0..).zip(candidates).map(|(n, &(fit, load))| Candidate {
            key: Key([n; 32]),
            fit,
            load,
        });
        let (key, limit) = order(numbered.collect(), last.map(|n| Key([n; 32])))[0];
        (key.0[0], limit)
    }

    #[test]
    fn its_own_organisation_comes_before_a_lighter_load() {
        assert_eq!(
            first(&[(Fit::Other, 0), (Fit::OwnOrganisation, 900)], Some(0)),
            (1, None)
        );
    }

    #[test]
    fn the_less_loaded_is_chosen_until_it_passes_the_next() {
        assert_eq!(
            first(&[(Fit::Other, 7), (Fit::Other, 3)], None),
            (1, Some(7))
        );
    }

    #[test]
    fn it_stays_where_it_was_unless_the_gain_is_real() {
        assert_eq!(
            first(&[(Fit::Other, 110), (Fit::Other, 100)], Some(0)),
            (0, None)
        );
        assert_eq!(
            first(&[(Fit::Other, 130), (Fit::Other, 100)], Some(0)),
            (1, Some(130))
        );
    }
}
