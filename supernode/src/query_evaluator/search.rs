//! Answering a search.

use phera_policy::Filter;
use phera_wire::message::{
    Answer, AnswerV2, Hit, MAX_HITS_A_PAGE, MAX_SEARCH_BYTES, MatchingFiles, Open, Search,
};
use phera_wire::{Error, ItemName, Result, Time};

use super::admission::Asker;
use super::dry_runs::BATCH;
use super::locate::{Listing, listing};
use super::sight::Sight;
use crate::state::State;
use crate::state::content_manager::{ItemId, Sought};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum FileNames {
    Searched,
    Ignored,
}

/// One page of hits, while it is being filled. Whether a folder is a hit can be up to the ledger, so
/// that takes turns of [`Self::scan`] and [`Self::settle`]. A folder that the ledger refuses takes no
/// place in the page, and so leaves no trace in it.
pub(super) struct SearchPage {
    sought: Sought,
    filter: Option<Filter>,
    size: usize,
    /// Where the next scan starts.
    after: Option<ItemName>,
    is_exhausted: bool,
    unsettled: Vec<Candidate>,
    /// Any beyond `size` show that there are more.
    hits: Vec<(Hit, Option<MatchingFiles>)>,
}

struct Candidate {
    hit: Hit,
    /// It is a hit whether or not its files are shown.
    matches_by_itself: bool,
    files: Option<MatchingFiles>,
    /// If there are any, the ledger must pass one for the files to be shown.
    dry_runs: Vec<Open>,
}

impl SearchPage {
    pub(super) fn new(search: &Search) -> Result<Self> {
        let texts = search.words.iter().chain(&search.filter);
        if texts.map(|text| text.len() + 1).sum::<usize>() > MAX_SEARCH_BYTES {
            return Err(Error::bad_input(format_args!(
                "a search holds at most {MAX_SEARCH_BYTES} bytes"
            )));
        }
        let filter = search.filter.as_deref().map(Filter::parse).transpose();
        Ok(Self {
            sought: Sought::new(&search.words),
            filter: filter.map_err(Error::bad_input)?,
            size: page_size(search),
            after: search.after.clone(),
            is_exhausted: false,
            unsettled: Vec::new(),
            hits: Vec::new(),
        })
    }

    pub(super) fn is_done(&self) -> bool {
        self.is_exhausted || self.hits.len() > self.size
    }

    /// Goes on until the page is sure to be full, or a batch of candidates waits for the ledger.
    /// Returns what to ask the ledger.
    pub(super) fn scan(
        &mut self,
        state: &State,
        asker: &Asker,
        names: FileNames,
        now: Time,
    ) -> Vec<Open> {
        let filter = self.filter.as_ref();
        let equalities = filter.map(Filter::required_item_equalities);
        let lookup = (state.content()).look_up(&self.sought, &equalities.unwrap_or_default());
        let sight = Sight::new(state, asker, filter, now);
        let candidate = |id| {
            let hit = sight.hit(id)?;
            let found = lookup.examine(id, &hit);
            let is_searched = names == FileNames::Searched && found.may_have_files();
            let (files, mut dry_runs) = match is_searched.then(|| listing(state, asker, id, now)) {
                None | Some(Listing::Refused) => (None, Vec::new()),
                Some(Listing::Permitted) => (found.files(&hit), Vec::new()),
                Some(Listing::UpToLedger(dry_runs)) => (found.files(&hit), dry_runs),
            };
            dry_runs.retain(|_| files.is_some());
            (found.is_whole() || files.is_some()).then_some(Candidate {
                hit,
                matches_by_itself: found.is_whole(),
                files,
                dry_runs,
            })
        };
        let after = self.after.take();
        let may_list = |id: &ItemId| !sight.rules_out(*id);
        let mut candidates = (lookup.candidates(after.as_ref(), may_list)).filter_map(candidate);
        let (mut certain, mut waiting) = (self.hits.len(), 0);
        while certain <= self.size && waiting < BATCH {
            let Some(next) = candidates.next() else {
                self.is_exhausted = true;
                break;
            };
            certain += usize::from(next.matches_by_itself || next.dry_runs.is_empty());
            waiting += usize::from(!next.dry_runs.is_empty());
            self.unsettled.push(next);
        }
        self.after = self.unsettled.last().map(|last| last.hit.item.clone());
        let dry_runs = self.unsettled.iter().flat_map(|it| &it.dry_runs);
        dry_runs.cloned().collect()
    }

    /// Takes in the last scan's candidates.
    pub(super) fn settle(&mut self, has_passed: impl Fn(&Open) -> bool) {
        for it in self.unsettled.drain(..) {
            let is_shown = it.dry_runs.is_empty() || it.dry_runs.iter().any(&has_passed);
            let files = it.files.filter(|_| is_shown);
            if it.matches_by_itself || files.is_some() {
                self.hits.push((it.hit, files));
            }
        }
    }

    pub(super) fn finish(self) -> AnswerV2 {
        let more = self.hits.len() > self.size;
        let (hits, files): (_, Vec<_>) = self.hits.into_iter().take(self.size).unzip();
        let files = files.into_iter().flatten().collect();
        AnswerV2::new(Answer::Hits { hits, more }, files)
    }
}

pub(super) fn page_size(search: &Search) -> usize {
    search.limit.clamp(1, MAX_HITS_A_PAGE) as usize
}
