//! The reference model: what the promises and the manual say that a network holds and permits.
//!
//! It shares no code with the daemons. [`Model::allows`] says whether a step makes sense,
//! [`Model::expects`] whether it must succeed, and [`Model::apply`] what follows from it.

mod allows;
mod apply;
mod cards;
mod expects;
mod holding;
mod ledger;
mod reading;
mod recovery;
mod sharing;
mod unsure;

use std::collections::{BTreeMap, BTreeSet};

pub(super) use self::apply::Happened;
pub(super) use self::cards::CardState;
use self::ledger::Ledger;
pub(super) use self::ledger::row;
pub(super) use self::sharing::BRIEF_DAYS;
use self::sharing::Shared;
pub(super) use self::unsure::{Span, Tri, Wall};
use super::cast::{CardId, Dataset, ItemId, Marker, NODES, Org, SUPERNODES, Who};
use super::step::{Hosting, Medium, NetworkRules, Rules};

#[derive(Clone, Debug)]
pub(super) struct Model {
    /// Those in the network: not a supernode that has yet to join, or is retired.
    pub(super) members: BTreeMap<Who, Standing>,
    pub(super) items: BTreeMap<ItemId, Published>,
    pub(super) cards: BTreeMap<CardId, CardState>,
    pub(super) network: NetworkRules,
    pub(super) alarm: bool,
    pub(super) ledger: Ledger,
    /// How many gets and puts (`true`) by each person an item's audit trail shows.
    pub(super) trail: BTreeMap<(ItemId, Who, bool), Span>,
    /// The gets that broke off, by node and version.
    pub(super) broken: BTreeMap<(Who, Marker), Broken>,
    /// Bytes that the manual lets a node keep though it serves them to nobody.
    pub(super) set_aside: BTreeSet<(Who, Marker)>,
    pub(super) saves: BTreeMap<Who, Saved>,
    pub(super) days_ahead: i64,
    has_jumped: bool,
    has_handed_over: bool,
    /// While the clocks are ahead, the ledger from before.
    pub(super) before_jump: Option<Ledger>,
    pub(super) full_disk: Option<Who>,
    pub(super) retired: BTreeSet<Who>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Standing {
    pub(super) down: bool,
    pub(super) revoked: bool,
    /// It still runs the release from which the network is being upgraded.
    pub(super) outdated: bool,
    pub(super) staff: bool,
    pub(super) suspended: Tri,
    pub(super) hosting: Hosting,
    pub(super) has_schema: Tri,
    /// Its own audit trail has gone back or forked, which `audit verify` may report.
    pub(super) trail_cut: bool,
    pub(super) bases: BTreeMap<ItemId, Base>,
    /// What it may have copied between the last look at its disk and a change of its hosting.
    pub(super) unseen_copies: BTreeSet<Marker>,
}

/// What a node's next put of an item is based on.
#[derive(Clone, Copy, Debug)]
pub(super) enum Base {
    /// It got all of this version, so a put over any other is a conflict.
    Got(u64),
    /// It put this version. The manual does not say whether that makes a later one a conflict.
    Wrote(u64),
    Open,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Published {
    pub(super) rules: Rules,
    /// A `publish` that names no policy keeps `rules`.
    pub(super) keeps_rules: bool,
    /// What `share` has added to `rules`.
    pub(super) shares: Vec<Shared>,
    pub(super) dataset: Option<Dataset>,
    pub(super) replicas: Span,
    /// Oldest first, with those that are no longer kept.
    pub(super) versions: Vec<Version>,
    pub(super) highest_number: u64,
    /// Every node that has ever held a replica.
    pub(super) past_hosts: BTreeSet<Who>,
}

#[derive(Clone, Debug)]
pub(super) struct Version {
    pub(super) marker: Marker,
    pub(super) number: u64,
    pub(super) kept: Tri,
    pub(super) wall: Wall,
    /// Whether its file names can be searched.
    pub(super) indexed: Tri,
    /// Which hosts are chosen is the network's affair, so this is as last seen.
    pub(super) holders: BTreeSet<Who>,
}

#[derive(Clone, Debug)]
pub(super) struct Broken {
    pub(super) item: ItemId,
    pub(super) person: Who,
    /// Whether the same get again is the same use.
    pub(super) continues: Tri,
    pub(super) may_keep_bytes: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Saved {
    pub(super) medium: Medium,
    pub(super) then: Box<Model>,
}

impl Model {
    pub(super) fn new(outdated: bool) -> Self {
        let founders = Who::all().filter(|who| *who != Who::Sn3);
        Self {
            members: founders
                .map(|who| {
                    (
                        who,
                        Standing {
                            outdated,
                            ..Standing::default()
                        },
                    )
                })
                .collect(),
            items: BTreeMap::new(),
            cards: BTreeMap::new(),
            network: NetworkRules::FIRST,
            alarm: false,
            ledger: Ledger::default(),
            trail: BTreeMap::new(),
            broken: BTreeMap::new(),
            set_aside: BTreeSet::new(),
            saves: BTreeMap::new(),
            days_ahead: 0,
            has_jumped: false,
            has_handed_over: false,
            before_jump: None,
            full_disk: None,
            retired: BTreeSet::new(),
        }
    }

    pub(super) fn is_up(&self, who: Who) -> bool {
        self.members.get(&who).is_some_and(|member| !member.down)
    }

    /// Running, and in good standing.
    pub(super) fn is_active(&self, who: Who) -> bool {
        self.is_up(who) && !self.members[&who].revoked
    }

    pub(super) fn down(&self) -> impl Iterator<Item = Who> {
        self.members.keys().copied().filter(|who| !self.is_up(*who))
    }

    pub(super) fn supernodes_are_up(&self) -> bool {
        self.down().all(Who::is_node)
    }

    pub(super) fn is_whole(&self) -> bool {
        self.down().next().is_none() && self.full_disk.is_none()
    }

    pub(super) fn is_upgraded(&self) -> bool {
        self.members.values().all(|member| !member.outdated)
    }

    /// No state has gone back, and no clock has jumped.
    pub(super) fn has_full_history(&self) -> bool {
        !self.has_jumped && self.members.values().all(|member| !member.trail_cut)
    }

    pub(super) fn has_ledger(&self) -> bool {
        self.is_up(Who::Sn1)
    }

    /// The supernode that manages an organisation's members and cards.
    pub(super) fn voucher(&self, org: Org) -> Who {
        let is_its_own = |who: &Who| who.org() == org && self.members.contains_key(who);
        SUPERNODES.into_iter().find(is_its_own).unwrap_or(Who::Sn1)
    }

    pub(super) fn active_nodes(&self) -> impl Iterator<Item = Who> {
        NODES.into_iter().filter(|who| self.is_active(*who))
    }

    /// The versions of an item that are or may be kept, oldest first.
    pub(super) fn kept(&self, item: ItemId) -> impl DoubleEndedIterator<Item = &Version> {
        let versions = self
            .items
            .get(&item)
            .into_iter()
            .flat_map(|item| &item.versions);
        versions.filter(|version| version.kept != Tri::No)
    }

    pub(super) fn exists(&self, item: ItemId) -> Tri {
        self.kept(item)
            .fold(Tri::No, |any, version| any.or(version.kept))
    }

    pub(super) fn version(&self, marker: Marker) -> Option<(ItemId, &Version)> {
        self.items.iter().find_map(|(id, item)| {
            let mut versions = item.versions.iter();
            Some((*id, versions.find(|version| version.marker == marker)?))
        })
    }

    fn member(&mut self, who: Who) -> &mut Standing {
        self.members.entry(who).or_default()
    }

    fn item(&mut self, item: ItemId) -> &mut Published {
        self.items.entry(item).or_default()
    }
}
