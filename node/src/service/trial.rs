//! Trying a policy on a reader before it is set.

use std::sync::Arc;

use phera_net::Clock;
use phera_policy::usage::{Clause, Demand};
use phera_policy::{Action, Attributes, Block, Request};
use phera_wire::message::Ruling;
use phera_wire::{ItemRecord, Result, Rules, with_roles};

use super::policies::PolicyDraft;
use super::readers::typical_reader;
use crate::reports::Tried;
use crate::state::{Capacity, Records, SharedState};

pub(crate) struct TrialService {
    state: Arc<SharedState>,
    records: Arc<Records>,
    capacity: Arc<Capacity>,
    clock: Clock,
}

impl TrialService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        records: &Arc<Records>,
        capacity: &Arc<Capacity>,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            records: records.clone(),
            capacity: capacity.clone(),
            clock,
        })
    }

    /// What this node would decide on a get by `reader`, if the draft were in force. It blocks.
    pub(crate) fn try_reader(&self, draft: &PolicyDraft, reader: &str) -> Result<Tried> {
        let (text, reader) = (draft.checked()?, typical_reader(reader)?.to_attributes());
        let name = draft.item.as_deref().map(|item| self.state.item_name(item));
        let (name, resources) = (name.transpose()?, self.capacity.resources());
        let node_rules = name.is_none().then(|| Rules::read(&text));
        let state = self.state.read();
        let node_rules = node_rules.as_ref().unwrap_or(&state.policy.rules);
        // The item as it would be, under its schema and the node's defaults. Nothing is saved.
        let with_draft = |record: &mut ItemRecord| {
            record.policy = text;
            Ok(())
        };
        let row = name.map(|name| self.records.revised(&state, &name, with_draft));
        let item = row.transpose()?.map(|row| row.item);
        let latest = item.as_ref().and_then(|item| item.latest());

        let (no_item, host) = (Attributes::default(), state.me.host_attributes(resources));
        let (now, roles) = (self.clock.now().timestamp(), state.trust.readable_roles()?);
        let reader = with_roles(&reader, roles.held(&reader));
        let request = Request::new(Action::Get, now)
            .roles(roles)
            .subject(&reader)
            .owner(state.me.attributes())
            .item(latest.map_or(&no_item, |latest| &latest.attributes))
            .host(&host);
        let layers = item.as_ref().map(|item| item.access());
        let outer = layers.map_or(node_rules.get(Block::Access), |layers| layers.outer());
        let blocks = [
            (Block::Access, Some(outer)),
            (Block::Access, layers.and_then(|layers| layers.inner())),
            (Block::Serving, Some(node_rules.get(Block::Serving))),
        ];
        let (mut rulings, mut clauses) = (Vec::new(), Vec::new());
        for (block, policy) in blocks {
            rulings.extend(policy.map(|policy| Ruling::of(block, policy, &request)));
            clauses.extend(policy.iter().flat_map(|it| it.clauses(&request, now)));
        }
        let redaction = item.as_ref().and_then(|item| item.redaction(&request));
        let hidden = redaction.iter().flat_map(|redaction| &redaction.hidden);
        let is_broken = |clause: &&Clause| matches!(clause.demand, Demand::Broken { .. });
        let broken: Vec<_> = clauses.iter().filter(is_broken).collect();
        let unmet = broken
            .iter()
            .map(|it| format!("`{}` does not hold", it.text));
        Ok(Tried {
            permitted: broken.is_empty() && rulings.iter().all(|ruling| ruling.permits),
            reasons: rulings.iter().map(Ruling::to_string).chain(unmet).collect(),
            hidden: hidden.map(ToString::to_string).collect(),
            clauses: clauses.iter().map(|clause| clause.text.clone()).collect(),
        })
    }
}
