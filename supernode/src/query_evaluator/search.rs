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
use crate::state::content_manager::{Budget, FileSearch, ItemId, Sought};

/// The most folders that one scan takes beyond those that would fill the page if they all matched.
const MAX_SPARE: usize = 1024;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum FileNames {
    Searched,
    Ignored,
}

/// One page of hits, while it is being filled. That takes turns of [`Self::scan`], which alone reads
/// the state, [`Self::heed_ledger`] and [`Self::settle`]. A folder that the ledger refuses takes no
/// place in the page and none of the budget, and so leaves no trace in it.
pub(super) struct SearchPage {
    sought: Sought,
    filter: Option<Filter>,
    size: usize,
    /// Where the next scan starts.
    after: Option<ItemName>,
    is_exhausted: bool,
    unsettled: Vec<Candidate>,
    /// How many candidates have turned out to be no hits.
    misses: usize,
    budget: Budget,
    /// Any beyond `size` show that there are more.
    hits: Vec<(Hit, Option<MatchingFiles>)>,
}

struct Candidate {
    hit: Hit,
    /// It is a hit whether or not its files are shown.
    matches_by_itself: bool,
    files: Option<FileSearch>,
    /// If there are any, the ledger must pass one for the files to be searched.
    dry_runs: Vec<Open>,
}

impl Candidate {
    fn permitted_files(&self) -> Option<&FileSearch> {
        self.files.as_ref().filter(|_| self.dry_runs.is_empty())
    }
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
            misses: 0,
            budget: Budget::default(),
            hits: Vec::new(),
        })
    }

    pub(super) fn is_done(&self) -> bool {
        self.is_exhausted || self.hits.len() > self.size
    }

    /// Goes on until the page is likely to be full, or a batch of candidates waits for the ledger.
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
            let matches_by_itself = found.is_whole();
            let (files, dry_runs) = match is_searched.then(|| listing(state, asker, id, now)) {
                None | Some(Listing::Refused) => (None, Vec::new()),
                Some(Listing::Permitted) => (found.into_file_search(), Vec::new()),
                Some(Listing::UpToLedger(dry_runs)) => (found.into_file_search(), dry_runs),
            };
            (matches_by_itself || files.is_some()).then_some(Candidate {
                hit,
                matches_by_itself,
                files,
                dry_runs,
            })
        };
        let after = self.after.take();
        let may_list = |id: &ItemId| !sight.rules_out(*id);
        let mut candidates = (lookup.candidates(after.as_ref(), may_list)).filter_map(candidate);
        let (mut certain, mut waiting) = (self.hits.len(), 0);
        let (mut likely, spare) = (certain, self.misses.min(MAX_SPARE));
        while certain <= self.size && likely <= self.size + spare && waiting < BATCH {
            let Some(next) = candidates.next() else {
                self.is_exhausted = true;
                break;
            };
            certain += usize::from(next.matches_by_itself);
            likely += usize::from(next.matches_by_itself || next.dry_runs.is_empty());
            waiting += usize::from(!next.dry_runs.is_empty());
            self.unsettled.push(next);
        }
        self.after = self.unsettled.last().map(|last| last.hit.item.clone());
        let dry_runs = self.unsettled.iter().flat_map(|it| &it.dry_runs);
        dry_runs.cloned().collect()
    }

    pub(super) fn heed_ledger(&mut self, has_passed: impl Fn(&Open) -> bool) {
        for it in &mut self.unsettled {
            if it.dry_runs.iter().any(&has_passed) {
                it.dry_runs.clear();
            }
        }
    }

    /// Whether [`Self::settle`] may take long.
    pub(super) fn has_files_to_match(&self) -> bool {
        (self.unsettled.iter()).any(|it| it.permitted_files().is_some())
    }

    /// Takes in the last scan's candidates. It stops when the page is full, since how many more the
    /// scan took depends on hidden folders.
    pub(super) fn settle(&mut self) {
        for it in self.unsettled.drain(..) {
            if self.hits.len() > self.size {
                break;
            }
            let files = (it.permitted_files())
                .and_then(|files| files.run(&self.sought, &it.hit, &mut self.budget));
            match it.matches_by_itself || files.is_some() {
                true => self.hits.push((it.hit, files)),
                false => self.misses += 1,
            }
        }
    }

    pub(super) fn finish(self) -> AnswerV2 {
        let more = self.hits.len() > self.size;
        let (hits, files): (_, Vec<_>) = self.hits.into_iter().take(self.size).unzip();
        let files = files.into_iter().flatten().collect();
        let mut own = AnswerV2::new(Answer::Hits { hits, more }, files);
        own.is_cut_short = self.budget.is_cut_short();
        own
    }
}

pub(super) fn page_size(search: &Search) -> usize {
    search.limit.clamp(1, MAX_HITS_A_PAGE) as usize
}
