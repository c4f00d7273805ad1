//! `search`, `explain` and `versions`: what the network will tell this member.

use std::collections::BTreeSet;

use phera_policy::{Filter, nfc};
use phera_wire::message::{Answer, HostChoice, MAX_HITS_A_PAGE, Purpose, Question, Search};
use phera_wire::{Error, ItemName, Result};

use crate::daemon::Daemon;
use crate::persona::Persona;
use crate::reports::{Explained, Found, FoundItem, Versions};
use crate::transfer::Want;

pub(crate) const DEFAULT_LIMIT: u32 = 10_000;

/// Finds a mistake here, where the error can point into the condition.
pub(crate) fn checked(search: Search) -> Result<Search> {
    if !(1..=1_000_000).contains(&search.limit) {
        return Err(Error::bad_input("the limit must be 1 to 1000000"));
    }
    let filter = search.filter.as_deref().map(|text| nfc(text).into_owned());
    if let Some(Err(error)) = filter.as_deref().map(Filter::parse) {
        return Err(phera_net::load_error(&error, "--where".as_ref()));
    }
    Ok(Search { filter, ..search })
}

impl Daemon {
    /// Follows the pages until it has `search.limit` items.
    pub(crate) async fn search(&self, mut search: Search, persona: &Persona) -> Result<Found> {
        let limit = search.limit as usize;
        let (mut items, mut silent): (Vec<FoundItem>, _) = (Vec::new(), BTreeSet::new());
        loop {
            search.limit = MAX_HITS_A_PAGE.min((limit - items.len()) as u32);
            let gathered = self.ask(&Question::Search(search.clone()), persona).await?;
            let Answer::Hits { mut hits, more } = gathered.answer else {
                return Err(Error::failed(
                    "the supernode answered another kind of question",
                ));
            };
            hits.truncate(search.limit as usize);
            silent.extend(gathered.silent);
            search.after = hits.last().map(|last| last.item.clone());
            items.extend(hits.into_iter().map(FoundItem::from));
            let next = search.after.clone().filter(|_| more);
            if next.is_none() || items.len() == limit {
                return Ok(Found {
                    items,
                    complete: silent.is_empty() && next.is_none(),
                    next,
                    silent: silent.into_iter().collect(),
                });
            }
        }
    }

    pub(crate) async fn explain(
        &self,
        item: ItemName,
        version: Option<u64>,
        persona: Persona,
    ) -> Result<Explained> {
        let want = Want {
            persona,
            ..Want::new(item.clone(), version, Purpose::Explain)
        };
        let (finding, silent) = self.locate(&want, HostChoice::Except(Vec::new())).await?;
        let version = finding
            .version
            .ok_or_else(|| Error::not_found(format_args!("{item} has no such version")))?;
        Ok(Explained::new(item, version, finding.hosts, silent))
    }

    pub(crate) async fn versions(&self, item: ItemName, persona: Persona) -> Result<Versions> {
        if let Ok(row) = self.state().own_item(&item) {
            return Ok(Versions::new(
                item,
                row.item
                    .versions()
                    .iter()
                    .map(|version| version.manifest.summary()),
            ));
        }
        let want = Want {
            persona,
            ..Want::new(item.clone(), None, Purpose::Explain)
        };
        let (finding, _) = self.locate(&want, HostChoice::Except(Vec::new())).await?;
        Ok(Versions::new(item, finding.versions))
    }
}
