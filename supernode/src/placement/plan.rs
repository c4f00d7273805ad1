//! Deciding which hosts should take or give up a replica.
//!
//! Any number of supernodes may plan at once, with different views. They pick the same hosts, since
//! all rank them alike; and a good replica is trimmed only in favour of better-ranked ones, so no
//! combination of plans deletes them all.

use std::collections::HashMap;
use std::time::Duration;

use phera_wire::message::{Objection, PassedOver, Site, Stock};
use phera_wire::{ItemName, Key};

use crate::query_evaluator::rank;

pub(super) struct Goal<'a> {
    pub(super) item: &'a ItemName,
    pub(super) owner: Key,
    pub(super) wanted: usize,
    /// How long an absent host keeps its place.
    pub(super) grace: Duration,
    /// A supernode fell silent within the grace, and may have hosts that will come back.
    pub(super) hosts_may_be_unseen: bool,
}

#[derive(Debug, Default)]
pub(super) struct Plan<'a> {
    pub(super) copy_to: Vec<&'a Site>,
    pub(super) release: Vec<&'a Site>,
    pub(super) passed_over: Vec<PassedOver>,
    /// Why fewer replicas than wanted are in place, if they are.
    pub(super) short: Option<String>,
    /// When the next absent host loses its place.
    pub(super) grace_left: Option<Duration>,
}

/// How near a host is to holding the newest version, the nearest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum HostState {
    Holds,
    Copying,
    Awaited,
    Outdated,
    /// It would have to copy the newest version too, so one that is online comes first.
    AwaitedOutdated,
    Fresh,
}

fn host_state(site: &Site, grace: Duration) -> Result<HostState, String> {
    match (&site.objection, site.absent, site.stock) {
        (Some(objection), ..) => Err(objection.reason().to_owned()),
        (None, Some(absent), Stock::Newest) if absent < grace => Ok(HostState::Awaited),
        (None, Some(absent), Stock::Older) if absent < grace => Ok(HostState::AwaitedOutdated),
        (None, Some(_), _) => Err("it is offline".into()),
        (None, None, Stock::Newest) => Ok(HostState::Holds),
        (None, None, Stock::Copying { .. }) => Ok(HostState::Copying),
        (None, None, Stock::Older) => Ok(HostState::Outdated),
        (None, None, Stock::Nothing) => Ok(HostState::Fresh),
    }
}

pub(super) fn plan<'a>(goal: &Goal<'_>, sites: &'a [Site]) -> Plan<'a> {
    let mut plan = Plan::default();
    let mut hosts: Vec<_> = sites
        .iter()
        .filter(|site| site.key != goal.owner)
        .map(|site| (host_state(site, goal.grace), site))
        .collect();
    hosts.sort_by_cached_key(|(state, site)| (state.clone(), rank(goal.item, site.key)));

    let (mut chosen, mut others) = (Vec::new(), Vec::new());
    let mut values: HashMap<&String, &Site> = HashMap::new();
    for (state, site) in hosts {
        let twin = site
            .spread_value
            .as_ref()
            .and_then(|value| values.get(value));
        let reason = match (state, twin) {
            (Err(objection), _) => objection,
            (Ok(_), Some(twin)) => format!("spread: it has the same value as {}", twin.name),
            (Ok(_), None) if chosen.len() == goal.wanted => "it is eligible, but not needed".into(),
            (Ok(state), None) => {
                values.extend(site.spread_value.as_ref().map(|value| (value, site)));
                chosen.push((state, site));
                continue;
            }
        };
        plan.passed_over.push(PassedOver {
            host: site.name.clone(),
            reason,
        });
        others.push(site);
    }
    let with = |wanted: HostState| {
        chosen
            .iter()
            .filter(move |(state, _)| *state == wanted)
            .map(|(_, site)| *site)
    };

    let can_serve = |site: &&Site| site.absent.is_none() && site.stock == Stock::Newest;
    let has_source = sites.iter().any(|site| can_serve(&site));
    if has_source {
        plan.copy_to.extend(with(HostState::Outdated));
        plan.copy_to
            .extend(with(HostState::Fresh).filter(|_| !goal.hosts_may_be_unseen));
    }
    plan.grace_left = with(HostState::Awaited)
        .chain(with(HostState::AwaitedOutdated))
        .filter_map(|site| Some(goal.grace - site.absent?))
        .min();

    // Copy first, then delete. A host that a policy forbids gives it up even if the item
    // is then short, but never the last copy in reach.
    let held = with(HostState::Holds).count();
    let is_secure = held > 0
        || sites
            .iter()
            .filter(can_serve)
            .any(|site| site.key == goal.owner);
    let is_moving = chosen.iter().any(|(state, _)| {
        !matches!(
            state,
            HostState::Holds | HostState::Awaited | HostState::AwaitedOutdated
        )
    });
    plan.release.extend(others.into_iter().filter(|site| {
        let has_bytes = site.absent.is_none() && matches!(site.stock, Stock::Newest | Stock::Older);
        is_secure
            && has_bytes
            && (held == goal.wanted
                || matches!(site.objection, Some(Objection::Forbidden(_))) && !is_moving)
    }));

    plan.short = (held < goal.wanted).then(|| {
        if !has_source {
            "no online host has the newest version to copy from"
        } else if chosen.len() < goal.wanted {
            "too few hosts are eligible"
        } else if plan.grace_left.is_some() {
            "a host is offline, and keeps its place until `repair_grace` has passed"
        } else if plan.copy_to.is_empty() && with(HostState::Copying).next().is_none() {
            "a supernode is silent, and its hosts keep their places until `repair_grace` has passed"
        } else {
            "copies are still to be made"
        }
        .to_owned()
    });
    plan
}

#[cfg(test)]
mod tests {
    use super::*;

    const GRACE: Duration = Duration::from_secs(60);

    fn site(number: u8, stock: Stock) -> Site {
        Site {
            key: Key([number; 32]),
            name: format!("h{number}@org").parse().unwrap(),
            supernode: Key([99; 32]),
            resources: Default::default(),
            stock,
            absent: None,
            objection: None,
            spread_value: None,
        }
    }

    fn absent(seconds: u64, site: Site) -> Site {
        Site {
            absent: Some(Duration::from_secs(seconds)),
            ..site
        }
    }

    fn refused(site: Site) -> Site {
        Site {
            objection: Some(Objection::Forbidden("placement: no rule permits it".into())),
            ..site
        }
    }

    /// The hosts to copy to and to release. Site 0 is the owner.
    fn moves(wanted: usize, sites: &[Site]) -> (Vec<u8>, Vec<u8>) {
        let item = "h0@org/x".parse().unwrap();
        let plan = plan(
            &Goal {
                item: &item,
                owner: Key([0; 32]),
                wanted,
                grace: GRACE,
                hosts_may_be_unseen: false,
            },
            sites,
        );
        let numbers = |sites: Vec<&Site>| sites.iter().map(|site| site.key.0[0]).collect();
        (numbers(plan.copy_to), numbers(plan.release))
    }

    #[test]
    fn an_absent_host_keeps_its_place_for_the_grace_only() {
        let after = |seconds| {
            moves(
                1,
                &[
                    site(0, Stock::Newest),
                    absent(seconds, site(1, Stock::Newest)),
                    site(2, Stock::Nothing),
                ],
            )
        };
        assert_eq!(after(59), (vec![], vec![]));
        assert_eq!(after(60), (vec![2], vec![]));
    }

    #[test]
    fn an_absent_host_does_not_keep_a_new_version_from_the_one_that_replaced_it() {
        let beside = |stock| {
            let (owner, away) = (site(0, Stock::Newest), absent(5, site(1, Stock::Older)));
            moves(1, &[owner, away, site(2, stock)])
        };
        assert_eq!(beside(Stock::Older), (vec![2], vec![]));
        assert_eq!(beside(Stock::Nothing), (vec![], vec![]));
    }

    #[test]
    fn a_misplaced_replica_is_copied_before_it_is_deleted() {
        let with = |stock| {
            moves(
                1,
                &[
                    site(0, Stock::Newest),
                    refused(site(1, Stock::Newest)),
                    site(2, stock),
                ],
            )
        };
        assert_eq!(with(Stock::Nothing), (vec![2], vec![]));
        assert_eq!(with(Stock::Copying { bytes: 5 }), (vec![], vec![]));
        assert_eq!(with(Stock::Newest), (vec![], vec![1]));
    }

    #[test]
    fn the_last_copy_in_reach_is_never_deleted() {
        let misplaced = refused(site(1, Stock::Newest));
        assert_eq!(
            moves(1, &[absent(999, site(0, Stock::Newest)), misplaced.clone()]),
            (vec![], vec![])
        );
        assert_eq!(
            moves(1, &[site(0, Stock::Newest), misplaced]),
            (vec![], vec![1])
        );
        assert_eq!(moves(0, &[site(1, Stock::Newest)]), (vec![], vec![]));
    }

    #[test]
    fn a_host_that_is_merely_unfit_keeps_what_it_has_until_another_takes_over() {
        let full = Site {
            objection: Some(Objection::Unfit("not enough room".into())),
            ..site(1, Stock::Older)
        };
        assert_eq!(
            moves(1, &[site(0, Stock::Newest), full.clone()]),
            (vec![], vec![])
        );
        assert_eq!(
            moves(1, &[site(0, Stock::Newest), full, site(2, Stock::Newest)]),
            (vec![], vec![1])
        );
    }

    #[test]
    fn spread_takes_one_host_for_each_value() {
        let at = |value: &str, site: Site| Site {
            spread_value: Some(value.into()),
            ..site
        };
        let sites = [
            site(0, Stock::Newest),
            at("IT", site(1, Stock::Newest)),
            at("IT", site(2, Stock::Nothing)),
            at("NL", site(3, Stock::Nothing)),
        ];
        assert_eq!(moves(3, &sites), (vec![3], vec![]));
    }

    #[test]
    fn plans_from_every_partial_view_together_leave_enough() {
        let all: Vec<Site> = (1..=6).map(|number| site(number, Stock::Newest)).collect();
        let mut released = std::collections::BTreeSet::new();
        for view in 0..64u8 {
            let seen: Vec<Site> = all
                .iter()
                .filter(|site| view >> (site.key.0[0] - 1) & 1 == 1)
                .cloned()
                .collect();
            released.extend(moves(2, &seen).1);
        }
        assert_eq!(all.len() - released.len(), 2);
    }
}
