//! Answering a search.

use phera_policy::{Action, Block, Filter, Request};
use phera_wire::message::{Answer, Hit, MAX_HITS_A_PAGE, MAX_SEARCH_BYTES, Search};
use phera_wire::{Error, Item, Layout, Result, Time, Version, rounded_size};

use super::admission::Asker;
use crate::state::State;
use crate::state::content_manager::{Holder, IndexedItem, ItemId};

pub(super) fn answer(state: &State, asker: &Asker, search: &Search, now: Time) -> Result<Answer> {
    let texts = search.words.iter().chain(&search.filter);
    if texts.map(|text| text.len() + 1).sum::<usize>() > MAX_SEARCH_BYTES {
        return Err(Error::bad_input(format_args!(
            "a search holds at most {MAX_SEARCH_BYTES} bytes"
        )));
    }
    let filter = search
        .filter
        .as_deref()
        .map(Filter::parse)
        .transpose()
        .map_err(Error::bad_input)?;
    let equalities = filter
        .as_ref()
        .map(Filter::required_item_equalities)
        .unwrap_or_default();
    let access = state
        .policies()
        .access(&asker.asking(Action::List, state, now));
    // Only hosts that would serve the asker are listed.
    let serving = state
        .policies()
        .serving(&asker.asking(Action::Get, state, now));
    let roles = state.trust().roles();

    let hit = |id: ItemId| {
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
        if !filter.as_ref().is_none_or(is_sought) || !asker.may_consider(owner, state) {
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
    };
    let (after, may_list) = (search.after.as_ref(), |id: &ItemId| !access.rules_out(*id));
    let candidates = state
        .content()
        .find(&search.words, &equalities, after, may_list);
    let mut found = candidates.filter_map(hit);
    let hits = found.by_ref().take(page_size(search)).collect();
    Ok(Answer::Hits {
        hits,
        more: found.next().is_some(),
    })
}

pub(super) fn page_size(search: &Search) -> usize {
    search.limit.clamp(1, MAX_HITS_A_PAGE) as usize
}
