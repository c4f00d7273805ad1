//! `search`, `explain`, `versions` and `terms`: what the network will tell this member.

use std::collections::BTreeSet;
use std::sync::Arc;

use phera_policy::{Filter, nfc};
use phera_wire::message::{Answer, MAX_HITS_A_PAGE, Purpose, Search};
use phera_wire::{Error, Result};

use crate::fetch::{Locator, Want, any_host};
use crate::reports::{Explained, Found, FoundItem, ShownTerms, Versions};
use crate::state::SharedState;
use crate::uplink::{ActingAs, Queries};

pub(crate) const DEFAULT_SEARCH_LIMIT: u32 = 10_000;

/// Checks a search before it is sent, so that an error can point into its condition.
pub(crate) fn checked_search(search: Search) -> Result<Search> {
    if !(1..=1_000_000).contains(&search.limit) {
        return Err(Error::bad_input("the limit must be 1 to 1000000"));
    }
    let filter = search.filter.as_deref().map(|text| nfc(text).into_owned());
    if let Some(Err(error)) = filter.as_deref().map(Filter::parse) {
        return Err(phera_net::load_error(&error, "--where".as_ref()));
    }
    Ok(Search { filter, ..search })
}

/// `ra*n` looks like a shell's pattern, and is two words.
fn inner_star_hint(words: &[String]) -> Option<String> {
    let has_one = |word: &&String| {
        let mut after_stars = word.split(Search::STARS).skip(1);
        after_stars.any(|rest| rest.starts_with(char::is_alphanumeric))
    };
    words.iter().find(has_one).map(|word| {
        format!("in {word:?}, what follows the * is a word of its own; a * only ends a word's beginning, as in rain*")
    })
}

pub(crate) struct SearchService {
    state: Arc<SharedState>,
    queries: Arc<Queries>,
    locator: Arc<Locator>,
}

impl SearchService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        queries: &Arc<Queries>,
        locator: &Arc<Locator>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            queries: queries.clone(),
            locator: locator.clone(),
        })
    }

    /// Follows the pages until it has `search.limit` items.
    pub(crate) async fn search(&self, mut search: Search, acting_as: &ActingAs) -> Result<Found> {
        let limit = search.limit as usize;
        let mut items = Vec::new();
        let (mut silent, mut outdated) = (BTreeSet::new(), BTreeSet::new());
        let mut cut_short = false;
        loop {
            search.limit = MAX_HITS_A_PAGE.min((limit - items.len()) as u32);
            let page = self.queries.search(&search, acting_as).await?;
            let Answer::Hits { mut hits, more } = page.gathered.answer else {
                return Err(Error::failed(
                    "the supernode answered another kind of question",
                ));
            };
            hits.truncate(search.limit as usize);
            silent.extend(page.gathered.silent);
            outdated.extend(page.outdated);
            cut_short |= page.is_cut_short;
            search.after = hits.last().map(|last| last.item.clone());
            items.extend(hits.into_iter().map(|hit| FoundItem::new(hit, &page.files)));
            let next = search.after.clone().filter(|_| more);
            if next.is_none() || items.len() == limit {
                return Ok(Found {
                    items,
                    complete: silent.is_empty()
                        && outdated.is_empty()
                        && !cut_short
                        && next.is_none(),
                    cut_short,
                    next,
                    silent: silent.into_iter().collect(),
                    outdated: outdated.into_iter().collect(),
                    hint: inner_star_hint(&search.words),
                });
            }
        }
    }

    pub(crate) async fn explain(
        &self,
        item: &str,
        version: Option<u64>,
        acting_as: ActingAs,
    ) -> Result<Explained> {
        let item = self.state.item_name(item)?;
        let want = Want {
            acting_as,
            ..Want::new(item.clone(), version, Purpose::Explain)
        };
        let (finding, silent) = self.locator.locate(&want, any_host()).await?;
        let version = finding
            .version
            .ok_or_else(|| Error::not_found(format_args!("{item} has no such version")))?;
        Ok(Explained::new(item, version, finding.hosts, silent))
    }

    pub(crate) async fn versions(&self, item: &str, acting_as: ActingAs) -> Result<Versions> {
        let item = self.state.item_name(item)?;
        if let Ok(row) = self.state.read().own_item(&item) {
            return Ok(Versions::new(
                item,
                row.item
                    .versions()
                    .iter()
                    .map(|version| version.manifest.summary()),
            ));
        }
        let want = Want {
            acting_as,
            ..Want::new(item.clone(), None, Purpose::Explain)
        };
        let (finding, _) = self.locator.locate(&want, any_host()).await?;
        Ok(Versions::new(item, finding.versions))
    }

    pub(crate) async fn terms(&self, item: &str, acting_as: ActingAs) -> Result<ShownTerms> {
        let item = self.state.item_name(item)?;
        let locate = async |purpose| {
            let want = Want {
                acting_as: acting_as.clone(),
                ..Want::new(item.clone(), None, purpose)
            };
            self.locator.locate(&want, any_host()).await
        };
        let reading = locate(Purpose::Explain).await;
        let writing = locate(Purpose::Put { size: 0, base: 0 }).await;
        let mut terms = match (reading, &writing) {
            (Err(error), Err(_)) => return Err(error),
            (reading, _) => reading
                .map(|(finding, _)| finding.terms)
                .unwrap_or_default(),
        };
        for more in writing
            .map(|(finding, _)| finding.terms)
            .unwrap_or_default()
        {
            terms.extend((!terms.contains(&more)).then_some(more));
        }
        Ok(ShownTerms { item, terms })
    }
}
