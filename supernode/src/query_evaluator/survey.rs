//! Which of this supernode's nodes hold an item, and which could.

use std::collections::HashSet;

use phera_net::terminal::size;
use phera_policy::{Action, Attributes, Block};
use phera_wire::message::{MAX_PASSED_OVER, Objection, PassedOver, Ruling, Site, Stock, Survey};
use phera_wire::{
    Digest, Item, ItemName, Key, MAX_REPLICAS, Resources, StorageLimits, Time, Version, with_roles,
};

use crate::state::content_manager::Holder;

use crate::state::State;
use crate::state::policy_manager::Decided;
use crate::state::{Node, NodeId};

/// A fixed, well-mixed order of members for each item. The lowest comes first.
pub(crate) fn rank(item: &ItemName, member: Key) -> Digest {
    Digest::of("phera/1/rank", &(item, member))
}

pub(super) fn answer(state: &State, item: &Item, now: Time) -> Survey {
    let mut survey = Survey::default();
    let Some(judge) = HostJudge::new(state, item, now) else {
        return survey;
    };
    let mut candidates = Vec::new();
    for (id, node) in state.nodes().iter() {
        let stock = judge.stock(id);
        let is_full = survey.passed_over.len() == MAX_PASSED_OVER;
        if node.key() == item.owner().key {
            survey.sites.push(judge.site(node, stock, None));
        } else if stock != Stock::Nothing {
            survey
                .sites
                .push(judge.site(node, stock, judge.objection(id)));
        } else if is_full && judge.hosting.rules_out(id) {
            survey.more_passed_over += 1;
        } else {
            match judge
                .objection(id)
                .map(|objection| objection.reason().to_owned())
                .or_else(|| (!node.is_live()).then(|| "it is offline".into()))
            {
                None => candidates.push(judge.site(node, stock, None)),
                Some(_) if is_full => survey.more_passed_over += 1,
                Some(reason) => survey.passed_over.push(PassedOver {
                    host: node.member.name().clone(),
                    reason,
                }),
            }
        }
    }
    // No plan can use more than the best few, counting each value of the spread attribute once.
    candidates.sort_by_cached_key(|site| rank(item.name(), site.key));
    let mut values = HashSet::new();
    let (first, repeats): (Vec<_>, Vec<_>) = candidates.into_iter().partition(|site| {
        site.spread_value
            .clone()
            .is_none_or(|value| values.insert(value))
    });
    let mut ordered = first.into_iter().chain(repeats);
    survey
        .sites
        .extend(ordered.by_ref().take(2 * MAX_REPLICAS as usize));
    survey.more_passed_over += ordered.count() as u32;
    survey
}

/// Judges nodes as hosts of an item's newest version.
pub(crate) struct HostJudge<'a> {
    state: &'a State,
    item: &'a Item,
    latest: &'a Version,
    owner: &'a Attributes,
    hosting: Decided<'a>,
    audience: Vec<Attributes>,
    now: Time,
}

impl<'a> HostJudge<'a> {
    /// Returns nothing for an item that has been removed.
    pub(crate) fn new(state: &'a State, item: &'a Item, now: Time) -> Option<Self> {
        let latest = item.latest()?;
        let audience = item
            .replication_spec()
            .iter()
            .flat_map(|spec| &spec.audience)
            .map(|reader| reader.to_attributes())
            .map(|reader| with_roles(&reader, state.trust().roles().held(&reader)))
            .collect();
        // The record may be older than a change to its owner's attributes.
        let owner = state
            .notices()
            .member(item.owner().name(), item.owner().key)
            .map_or(item.owner(), |newest| newest)
            .attributes();
        Some(Self {
            state,
            item,
            latest,
            owner,
            hosting: state
                .policies()
                .hosting(state.trust().roles(), owner, latest, now),
            audience,
            now,
        })
    }

    fn holder(&self, id: NodeId) -> Option<&Holder> {
        self.state
            .content()
            .get(self.item.name())?
            .holders
            .iter()
            .find(|holder| holder.node == id)
    }

    pub(crate) fn stock(&self, id: NodeId) -> Stock {
        match (
            self.holder(id),
            self.state.nodes()[id].copies.get(self.item.name()),
        ) {
            (Some(holder), _) if holder.has(self.latest) => Stock::Newest,
            (_, Some(bytes)) => Stock::Copying { bytes: *bytes },
            (Some(_), None) => Stock::Older,
            (None, None) => Stock::Nothing,
        }
    }

    /// Why the node should not hold the item, if it should not.
    pub(crate) fn objection(&self, id: NodeId) -> Option<Objection> {
        let node = &self.state.nodes()[id];
        let outdated = self.outdated(node);
        // Nothing may be deleted on the word of a supernode that cannot read the policy.
        if self.item.check_enforceable().is_err() {
            return outdated.map(Objection::Unfit);
        }
        // Judge the host as if it held none of this item, since earlier versions are deleted to
        // make room for the newest.
        let taken = self.bytes_taken(id);
        let before_taking =
            (taken > 0).then(|| node.member.host_attributes(node.resources.without(taken)));
        let host = before_taking.as_ref().unwrap_or(&node.attributes);
        self.prohibition(id, host)
            .or(outdated)
            .map(Objection::Forbidden)
            .or_else(|| self.shortcoming(id, host).map(Objection::Unfit))
    }

    /// Why the node's release cannot be trusted with the item. An absent node is not judged, since
    /// it may return upgraded, and what it ran may be known only from another supernode's report.
    fn outdated(&self, node: &Node) -> Option<String> {
        let refusal = node.check_can_enforce(self.item.requirements()).err();
        refusal.filter(|_| node.is_attached()).map(|it| it.message)
    }

    /// The room that this item takes at a node already.
    fn bytes_taken(&self, id: NodeId) -> u64 {
        let is_coming = self.state.nodes()[id].copies.contains_key(self.item.name());
        let is_there = |version: &&Version| {
            self.holder(id).is_some_and(|holder| holder.has(version))
                || is_coming && version.blob == self.latest.blob
        };
        self.item
            .versions()
            .iter()
            .filter(is_there)
            .map(|version| version.footprint)
            .sum()
    }

    /// Why a policy forbids the node to hold the item, if one does.
    fn prohibition(&self, id: NodeId, host: &Attributes) -> Option<String> {
        let (rules, item) = (&self.state.nodes()[id].rules, self.item);
        let placing = item.request(
            self.state.trust().roles(),
            Action::Place,
            self.latest,
            host,
            self.now,
        );
        if let Some(refusal) = Ruling::refusal(
            Block::Placement,
            item.placement().deciding(&placing),
            &placing,
        ) {
            return Some(refusal.to_string());
        }
        // A policy that cannot be read here may well permit it.
        rules.check_enforceable().ok()?;
        let (hosting, placing) = (
            rules.get(Block::Hosting),
            placing.subject(self.owner).owner(self.owner),
        );
        if self.hosting.permits(id, hosting, &placing) {
            // A replica counts only those before it by name against the limit. So when a limit is
            // lowered, just enough of them go, and not all.
            let is_held = self.stock(id) == Stock::Newest;
            return is_held
                .then(|| self.over_limit(id, host, |other| other < item.name()))
                .flatten();
        }
        Some(match rules.written(Block::Hosting) {
            Some(_) => Ruling::of(Block::Hosting, hosting, &placing).to_string(),
            None => "hosting: it has no such block, so it stores nothing for others".into(),
        })
    }

    /// Why the host's `limit ... stored` has no room for the item beside those that `count`.
    fn over_limit(
        &self,
        id: NodeId,
        host: &Attributes,
        counts: impl Fn(&ItemName) -> bool + Copy,
    ) -> Option<String> {
        let (state, node) = (self.state, &self.state.nodes()[id]);
        let hosting =
            Some(node.rules.get(Block::Hosting)).filter(|hosting| hosting.has_clauses())?;
        let entries: Vec<_> = node
            .items
            .iter()
            .map(|item| state.content().entry(item))
            .filter(|entry| entry.kept.owner().key != node.key())
            .map(|entry| (entry, entry.kept.item()))
            .collect();
        let held = entries.iter().flat_map(|(entry, item)| {
            let is_held = move |version: &&Version| {
                entry
                    .holders
                    .iter()
                    .any(|holder| holder.node == id && holder.has(version))
            };
            item.versions()
                .iter()
                .filter(is_held)
                .map(|version| (&**item, version))
        });
        let coming: Vec<_> = node
            .copies
            .keys()
            .filter_map(|name| state.item(name))
            .collect();
        let coming = coming
            .iter()
            .filter_map(|item| Some((&**item, item.latest()?)));
        // A copy that has just been stored is, for an instant, also still coming.
        let coming = coming.filter(|(item, latest)| {
            !state.content().get(item.name()).is_some_and(|entry| {
                entry
                    .holders
                    .iter()
                    .any(|holder| holder.node == id && holder.has(latest))
            })
        });
        let others = held
            .chain(coming)
            .filter(move |(item, _)| item.owner().key != node.key() && counts(item.name()));
        StorageLimits {
            roles: state.trust().roles(),
            hosting,
            host,
            now: self.now,
        }
        .refusal((self.item, self.latest), others)
    }

    /// Why the node is a poor choice for a new copy, although no policy forbids it.
    fn shortcoming(&self, id: NodeId, host: &Attributes) -> Option<String> {
        let (node, item) = (&self.state.nodes()[id], self.item);
        let of_network = self.state.trust().requirements();
        if node.is_attached()
            && let Err(lack) = node.release.check(of_network, node.member.name())
        {
            return Some(format!("it cannot read the network policy: {lack}"));
        }
        if node.rules.check_enforceable().is_err() {
            return Some("its supernode cannot read its policy; upgrade that supernode".into());
        }
        for reader in &self.audience {
            let reading = item
                .request(
                    self.state.trust().roles(),
                    Action::Get,
                    self.latest,
                    host,
                    self.now,
                )
                .subject(reader);
            if let Some(refusal) =
                Ruling::refusal(Block::Serving, node.rules.get(Block::Serving), &reading)
            {
                return Some(format!("it would turn the audience away ({refusal})"));
            }
        }
        if let Some(name) = self.spread().filter(|_| self.spread_value(node).is_none()) {
            return Some(format!("it has no attribute {name:?} to spread over"));
        }
        if self.stock(id) == Stock::Newest && self.is_beyond_capacity(id) {
            let Resources { used, capacity, .. } = node.resources;
            return Some(format!(
                "it holds {}, and its capacity is {}",
                size(used),
                size(capacity)
            ));
        }
        if matches!(self.stock(id), Stock::Newest | Stock::Copying { .. }) || !node.is_live() {
            return None;
        }
        if let Some(refusal) = self.over_limit(id, host, |other| other != item.name()) {
            return Some(refusal);
        }
        let (room, needed) = (
            node.resources.without(self.bytes_taken(id)),
            self.latest.footprint,
        );
        if !room.has_room_for(needed) {
            return Some(format!(
                "not enough room: {} free, {} needed",
                size(room.free),
                size(needed)
            ));
        }
        let failure = node
            .failed_copies
            .get(item.name())
            .filter(|failure| failure.revision == item.revision());
        failure.map(|failure| format!("its last copy failed: {}", failure.reason))
    }

    /// Whether a host that holds more than its capacity should hand this replica on. It keeps those
    /// that fit, in the order of their names, so that just enough go.
    fn is_beyond_capacity(&self, id: NodeId) -> bool {
        let node = &self.state.nodes()[id];
        if node.resources.used <= node.resources.capacity {
            return false;
        }
        let entries = node
            .items
            .iter()
            .map(|item| self.state.content().entry(item));
        let replicas = entries.filter(|entry| entry.kept.owner().key != node.key());
        let mut sizes = Vec::new();
        for entry in replicas {
            let (item, holder) = (
                entry.kept.item(),
                entry.holders.iter().find(|it| it.node == id),
            );
            let held = item
                .versions()
                .iter()
                .filter(|it| holder.is_some_and(|at| at.has(it)));
            sizes.push((
                item.name().clone(),
                held.map(|it| it.footprint).sum::<u64>(),
            ));
        }
        sizes.sort();
        let mut room = node.resources.capacity;
        sizes.into_iter().any(|(name, bytes)| {
            let left = room.checked_sub(bytes).inspect(|left| room = *left);
            left.is_none() && name == *self.item.name()
        })
    }

    fn spread(&self) -> Option<&str> {
        self.item.replication_spec()?.spread.as_deref()
    }

    fn spread_value(&self, node: &Node) -> Option<String> {
        node.member
            .attributes()
            .get(self.spread()?)
            .map(ToString::to_string)
    }

    fn site(&self, node: &Node, stock: Stock, objection: Option<Objection>) -> Site {
        // Nothing can be copied from an outdated node, so a plan must not take it for a source.
        let can_serve = node.check_can_serve(self.item.requirements(), self.state.trust());
        let stock = match stock {
            Stock::Newest if node.is_attached() && can_serve.is_err() => Stock::Older,
            stock => stock,
        };
        Site {
            key: node.key(),
            name: node.member.name().clone(),
            supernode: self.state.me(),
            resources: node.resources,
            stock,
            absent: node.absence(self.now),
            objection,
            spread_value: self.spread_value(node),
        }
    }
}
