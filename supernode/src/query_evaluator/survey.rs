//! Which of this supernode's nodes hold an item, and which could.

use std::collections::HashSet;

use phera_net::terminal::size;
use phera_policy::{Action, Block};
use phera_wire::message::{MAX_PASSED_OVER, PassedOver, Ruling, Site, Stock, Survey};
use phera_wire::{Item, MAX_REPLICAS, Time, Version};

use crate::keeper::rank;
use crate::nodes::{Node, NodeId};
use crate::policy_manager::Decided;
use crate::state::State;

pub(super) fn answer(state: &State, item: &Item, now: Time) -> Survey {
    let mut survey = Survey::default();
    let Some(siting) = Siting::new(state, item, now) else {
        return survey;
    };
    let mut candidates = Vec::new();
    for (id, node) in state.nodes.iter() {
        let stock = siting.stock(id);
        let is_full = survey.passed_over.len() == MAX_PASSED_OVER;
        if node.key() == item.owner().key {
            survey.sites.push(siting.site(node, stock, None));
        } else if stock != Stock::Nothing {
            survey
                .sites
                .push(siting.site(node, stock, siting.objection(id)));
        } else if is_full && siting.hosting.rules_out(id) {
            survey.more_passed_over += 1;
        } else {
            match siting
                .objection(id)
                .or_else(|| (!node.is_live()).then(|| "it is offline".into()))
            {
                None => candidates.push(siting.site(node, stock, None)),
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
pub(crate) struct Siting<'a> {
    state: &'a State,
    item: &'a Item,
    latest: &'a Version,
    owner: &'a phera_policy::Attributes,
    hosting: Decided<'a>,
    audience: Vec<phera_policy::Attributes>,
    now: Time,
}

impl<'a> Siting<'a> {
    /// Nothing, for an item that is removed.
    pub(crate) fn new(state: &'a State, item: &'a Item, now: Time) -> Option<Self> {
        let latest = item.latest()?;
        let audience = item
            .wish()
            .iter()
            .flat_map(|wish| &wish.audience)
            .map(|reader| reader.to_attributes())
            .collect();
        // The record may be older than a change to its owner's attributes.
        let owner = state
            .board
            .member(item.owner().name(), item.owner().key)
            .map_or(item.owner(), |newest| newest)
            .attributes();
        Some(Self {
            state,
            item,
            latest,
            owner,
            hosting: state.policies.hosting(owner, latest, now),
            audience,
            now,
        })
    }

    pub(crate) fn stock(&self, id: NodeId) -> Stock {
        let entry = self.state.content.get(self.item.name());
        let holder = entry.and_then(|entry| entry.holders.iter().find(|holder| holder.node == id));
        match (holder, self.state.nodes[id].copies.get(self.item.name())) {
            (Some(holder), _) if holder.has(self.latest) => Stock::Newest,
            (_, Some(bytes)) => Stock::Copying { bytes: *bytes },
            (Some(_), None) => Stock::Older,
            (None, None) => Stock::Nothing,
        }
    }

    /// Why the node should not hold the item, if it should not.
    pub(crate) fn objection(&self, id: NodeId) -> Option<String> {
        let (node, item, needed) = (
            &self.state.nodes[id],
            self.item,
            self.latest.manifest.stored_size(),
        );
        let has_room_taken = matches!(self.stock(id), Stock::Newest | Stock::Copying { .. });
        let before_taking =
            has_room_taken.then(|| node.member.host_attributes(node.resources.without(needed)));
        let host = before_taking.as_ref().unwrap_or(&node.attributes);
        let placing = item.request(Action::Place, self.latest, host, self.now);

        if let Some(refusal) = Ruling::refusal(Block::Placement, item.placement(), &placing) {
            return Some(refusal.to_string());
        }
        let (hosting, placing) = (
            node.rules.get(Block::Hosting),
            placing.subject(self.owner).owner(self.owner),
        );
        if !self.hosting.permits(id, hosting, &placing) {
            return Some(match node.rules.written(Block::Hosting) {
                Some(_) => Ruling::of(Block::Hosting, hosting, &placing).to_string(),
                None => "hosting: it has no such block, so it stores nothing for others".into(),
            });
        }
        for reader in &self.audience {
            let reading = item
                .request(Action::Get, self.latest, host, self.now)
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
        if has_room_taken || !node.is_live() {
            return None;
        }
        if !node.resources.has_room_for(needed) {
            return Some(format!(
                "not enough room: {} free, {} needed",
                size(node.resources.free),
                size(needed)
            ));
        }
        let setback = node
            .setbacks
            .get(item.name())
            .filter(|setback| setback.revision == item.revision());
        setback.map(|setback| format!("its last copy failed: {}", setback.reason))
    }

    fn spread(&self) -> Option<&str> {
        self.item.wish()?.spread.as_deref()
    }

    fn spread_value(&self, node: &Node) -> Option<String> {
        node.member
            .attributes()
            .get(self.spread()?)
            .map(ToString::to_string)
    }

    fn site(&self, node: &Node, stock: Stock, objection: Option<String>) -> Site {
        Site {
            key: node.key(),
            name: node.member.name().clone(),
            supernode: self.state.me,
            resources: node.resources,
            stock,
            absent: node.absence(self.now),
            objection,
            spread_value: self.spread_value(node),
        }
    }
}
