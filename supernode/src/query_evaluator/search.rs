//! Answering a search.

use phera_policy::{Action, Attributes, Block, Filter, Request};
use phera_wire::message::{Answer, Hit, MAX_HITS_A_PAGE, MAX_SEARCH_BYTES, Search};
use phera_wire::{Error, Layout, Member, Result, Time, rounded_size};

use super::Asker;
use crate::content_manager::{Entry, Holder, ItemId};
use crate::state::State;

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
        .policies
        .access(&asker.asking(Action::List, state, now));
    // A host that would not serve the item is no place to find it.
    let serving = state
        .policies
        .serving(&asker.asking(Action::Get, state, now));
    let roles = state.trust.roles();

    let is_filtered_out = |owner: &Member, shown: &Attributes| {
        let request = Request::new(Action::List, now.timestamp()).roles(roles);
        let request = request.owner(owner.attributes()).item(shown);
        filter.as_ref().is_some_and(|it| !it.matches(&request))
    };
    // Most of what a long search passes over need not be unpacked.
    let is_hopeful = |Entry { kept, holders }: &Entry| {
        let may_serve = |it: &Holder| !serving.rules_out(it.node) && state.nodes[it.node].is_live();
        let glance = || filter.as_ref().and_then(|_| kept.glance());
        holders.iter().any(may_serve)
            && !glance().is_some_and(|shown| is_filtered_out(kept.owner(), &shown))
    };
    let hit = |id: ItemId| {
        let entry = Some(state.content.entry(id)).filter(|entry| is_hopeful(entry))?;
        let item = &*entry.kept.item();
        let latest = item.latest()?;
        if !asker.may_consider(item, state) {
            return None;
        }
        let asking = |action, holder: &Holder| {
            let host = &state.nodes[holder.node].attributes;
            asker.asks(item.request(roles, action, latest, host, now))
        };
        // The asker's own conditions must not be a way to measure what is hidden from it.
        let is_veiled = |holder| item.veil(&asking(Action::Get, holder)).is_some();
        let outline =
            (item.has_views() && entry.holders.iter().any(is_veiled)).then(|| latest.outlined());
        let shown = outline.as_ref().unwrap_or(&latest.attributes);
        if is_filtered_out(item.owner(), shown) {
            return None;
        }
        let is_willing = |holder: &&Holder| {
            let node = &state.nodes[holder.node];
            let (listing, getting) = (asking(Action::List, holder), asking(Action::Get, holder));
            node.is_live()
                && !holder.held.is_empty()
                && access.permits(id, item.access().outer(), &listing)
                && item.access().inner_permits(&listing)
                && serving.permits(holder.node, node.rules.get(Block::Serving), &getting)
                && asker.sources().permits(&getting.item(shown))
        };
        let mut willing = entry.holders.iter().filter(is_willing).peekable();
        willing.peek()?;
        let hosts = willing.filter(|holder| holder.has(latest));
        Some(Hit {
            item: item.name().clone(),
            version: latest.manifest.version,
            size: outline
                .as_ref()
                .map_or(latest.manifest.size, |_| rounded_size(latest.manifest.size)),
            folder: matches!(latest.manifest.layout, Layout::Folder { .. }),
            attrs: latest.manifest.attrs.clone(),
            hosts: hosts
                .map(|holder| state.nodes[holder.node].member.name().clone())
                .collect(),
        })
    };
    let (after, may_list) = (search.after.as_ref(), |id: &ItemId| !access.rules_out(*id));
    let candidates = state
        .content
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
