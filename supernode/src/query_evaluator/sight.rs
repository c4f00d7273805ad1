//! Which items a search may show its asker, and as what.

use phera_policy::{Action, Block, Filter, Request};
use phera_wire::message::Hit;
use phera_wire::{Item, Layout, Time, Version, rounded_size};

use super::admission::Asker;
use crate::state::State;
use crate::state::content_manager::{Holder, IndexedItem, ItemId};
use crate::state::policy_manager::Decided;

pub(super) struct Sight<'a> {
    state: &'a State,
    asker: &'a Asker,
    filter: Option<&'a Filter>,
    access: Decided<'a>,
    /// Only hosts that would serve the asker are listed.
    serving: Decided<'a>,
    now: Time,
}

impl<'a> Sight<'a> {
    pub(super) fn new(
        state: &'a State,
        asker: &'a Asker,
        filter: Option<&'a Filter>,
        now: Time,
    ) -> Self {
        let policies = state.policies();
        Self {
            state,
            asker,
            filter,
            access: policies.access(&asker.asking(Action::List, state, now)),
            serving: policies.serving(&asker.asking(Action::Get, state, now)),
            now,
        }
    }

    /// A quick test, which most hidden items fail.
    pub(super) fn rules_out(&self, id: ItemId) -> bool {
        self.access.rules_out(id)
    }

    /// The item's newest version, if the asker may see it and it passes the filter.
    pub(super) fn hit(&self, id: ItemId) -> Option<Hit> {
        let Self {
            state,
            asker,
            filter,
            ref access,
            ref serving,
            now,
        } = *self;
        let roles = state.trust().roles();
        let IndexedItem { kept, holders } = state.content().entry(id);
        let may_serve = |holder: &&Holder| {
            !serving.rules_out(holder.node)
                && state.nodes()[holder.node].is_live()
                && !holder.held.is_empty()
        };
        holders.iter().find(may_serve)?;
        let (owner, latest) = (kept.owner(), kept.glance()?);
        let request = |action| {
            let request = Request::new(action, now.timestamp()).roles(roles);
            request.owner(owner.attributes()).item(&latest.attributes)
        };
        let asking = |action, holder: &Holder| {
            asker.asks(request(action).host(&state.nodes()[holder.node].attributes))
        };
        // The asker's filter sees only the rounded size of a redacted item. Otherwise it could find
        // the exact size by trying conditions.
        let is_redacted = |item: &&Item| {
            let redaction_at = |holder| item.redaction(&asking(Action::Get, holder));
            holders.iter().any(|holder| redaction_at(holder).is_some())
        };
        let redacted = latest.document.filter(is_redacted).and_then(Item::latest);
        let visible = redacted.map(Version::redacted_attributes);
        let shown = visible.as_ref().unwrap_or(&latest.attributes);
        let is_sought = |filter: &Filter| filter.matches(&request(Action::List).item(shown));
        if !filter.is_none_or(is_sought) || !asker.may_consider(owner, state) {
            return None;
        }
        let is_willing = |holder: &&Holder| {
            let node = &state.nodes()[holder.node];
            let (listing, getting) = (asking(Action::List, holder), asking(Action::Get, holder));
            access.permits(id, latest.access.outer(), &listing)
                && latest.access.inner_permits(&listing)
                && serving.permits(holder.node, node.rules.get(Block::Serving), &getting)
                && asker.sources().permits(&getting.item(shown))
                && node
                    .check_can_serve(kept.requirements(), state.trust())
                    .is_ok()
        };
        let mut willing = holders
            .iter()
            .filter(may_serve)
            .filter(is_willing)
            .peekable();
        willing.peek()?;
        let blob = latest.manifest.blob();
        let hosts = willing.filter(|holder| holder.held.contains(&blob));
        let hosts = hosts.map(|holder| state.nodes()[holder.node].member.name().clone());
        let (hosts, manifest) = (hosts.collect(), latest.manifest.into_owned());
        Some(Hit {
            item: manifest.item,
            version: manifest.version,
            size: visible.map_or(manifest.size, |_| rounded_size(manifest.size)),
            folder: matches!(manifest.layout, Layout::Folder { .. }),
            attrs: manifest.attrs,
            hosts,
        })
    }
}
