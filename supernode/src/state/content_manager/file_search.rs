//! Matching the files of one folder, within a budget. It needs none of the state, and so no lock.

use std::cell::LazyCell;
use std::sync::Arc;

use phera_wire::message::{Hit, MatchingFiles};
use roaring::{MultiOps, RoaringBitmap};

use super::budget::{Budget, Spent, Steps};
use super::name_page::NamePage;
use super::sought::{Dictionary, Ids, Sought, SoughtWord};
use super::words::Words;

/// One more than is shown, to know that there are more.
const ENOUGH: usize = MatchingFiles::MAX_PATHS + 1;
const STEPS_A_LOOKUP: usize = 64;

pub(crate) struct FileSearch {
    pub(super) pages: Vec<Arc<NamePage>>,
    /// Positions in the search's words.
    pub(super) words: Vec<usize>,
    /// Otherwise any one of the words will do.
    pub(super) needs_all: bool,
}

#[derive(Default)]
struct Tally {
    paths: Vec<String>,
    count: u64,
}

impl FileSearch {
    pub(crate) fn run(
        &self,
        sought: &Sought,
        hit: &Hit,
        budget: &mut Budget,
    ) -> Option<MatchingFiles> {
        let words = Vec::from_iter(self.words.iter().map(|at| &sought.words[*at]));
        let (mut tally, mut pages) = (Tally::default(), self.pages.iter());
        let found = budget.finding.with_half(|steps| {
            let mut is_all_counted = true;
            while tally.paths.len() < ENOUGH
                && let Some(page) = pages.next()
            {
                is_all_counted = self.add_page(page, &words, steps, &mut tally)?;
            }
            Ok::<_, Spent>(is_all_counted)
        });
        budget.is_cut_short |= found.is_err();
        let is_all_counted = found.unwrap_or(false)
            && pages.all(|page| {
                let counted = self.add_page(page, &words, &budget.counting, &mut tally);
                counted.unwrap_or(false)
            });
        let mut files = MatchingFiles::new(hit.item.clone(), hit.version, tally.paths, tally.count);
        files.is_all_counted = is_all_counted;
        (files.count > 0).then_some(files)
    }

    /// Reads names only until there are enough paths. Returns whether that left none in doubt.
    fn add_page(
        &self,
        page: &NamePage,
        words: &[&SoughtWord],
        steps: &Steps,
        tally: &mut Tally,
    ) -> Result<bool, Spent> {
        let glance = Glance(page, steps);
        let is_hopeless =
            !self.suffice(words.iter().map(|it| !it.look_up(&glance).all().is_empty()));
        steps.spend(1)?;
        if is_hopeless {
            return Ok(true);
        }
        let leads = words.iter().map(|word| Lead::new(word, page, steps));
        let leads = leads.collect::<Result<Vec<_>, _>>()?;
        let certain = self.join(leads.iter().map(|it| &it.certain_files));
        let mut left = self.join(leads.iter().map(|it| &it.possible_files));
        let mut directory = (None, Vec::new());
        while tally.paths.len() < ENOUGH
            && let Some(file) = left.min()
        {
            left.remove_smallest(1);
            if !certain.contains(file) {
                let above = page.directory_of(file);
                if directory.0 != Some(above) {
                    directory = (Some(above), read(page, above, &leads, steps)?);
                }
                let own = read(page, file, &leads, steps)?;
                let has = |at: usize| {
                    own[at] || directory.1[at] || leads[at].certain_files.contains(file)
                };
                if !self.suffice((0..leads.len()).map(has)) {
                    continue;
                }
            }
            tally.paths.push(page.path(file));
            tally.count += 1;
        }
        tally.count += left.intersection_len(&certain);
        Ok(left.is_subset(&certain))
    }

    fn suffice(&self, mut has_each: impl Iterator<Item = bool>) -> bool {
        match self.needs_all {
            true => has_each.all(|it| it),
            false => has_each.any(|it| it),
        }
    }

    fn join<'a>(&self, files: impl Iterator<Item = &'a RoaringBitmap>) -> RoaringBitmap {
        match self.needs_all {
            true => files.intersection(),
            false => files.union(),
        }
    }
}

/// What a page's index says about one word.
struct Lead<'a> {
    word: &'a SoughtWord,
    /// The names of files and directories that must be read to know whether they have it.
    doubtful_names: RoaringBitmap,
    certain_files: RoaringBitmap,
    /// With the certain ones.
    possible_files: RoaringBitmap,
}

impl<'a> Lead<'a> {
    fn new(word: &'a SoughtWord, page: &NamePage, steps: &Steps) -> Result<Self, Spent> {
        let dictionary = Metered(page, steps);
        let matches = word.look_up(&dictionary);
        steps.spend(STEPS_A_LOOKUP)?;
        let certain_files = page.files_under(&matches.certain);
        Ok(Self {
            word,
            possible_files: page.files_under(&matches.possible) | &certain_files,
            certain_files,
            doubtful_names: matches.possible,
        })
    }
}

/// For each lead, whether the name was in doubt and turns out to have the word.
fn read(page: &NamePage, name: u32, leads: &[Lead<'_>], steps: &Steps) -> Result<Vec<bool>, Spent> {
    let text = page.name(name);
    let is_doubtful = |lead: &Lead<'_>| lead.doubtful_names.contains(name);
    let doubts = leads.iter().filter(|it| is_doubtful(it)).count();
    let splitting = text.len() * if text.is_ascii() { 3 } else { 12 };
    steps.spend(4 * leads.len() + doubts.min(1) * splitting + doubts * text.len() / 2)?;
    let words = LazyCell::new(|| Words::of(text));
    let has = |lead: &Lead<'_>| is_doubtful(lead) && lead.word.is_in(&words);
    Ok(leads.iter().map(has).collect())
}

/// A page's index. It finds nothing once the steps are spent, so the caller must check them after.
struct Metered<'a>(&'a NamePage, &'a Steps);

impl Dictionary for Metered<'_> {
    fn find(&self, letters: &str, is_beginning: bool) -> Ids<'_> {
        let names = self.0.postings(letters, is_beginning);
        // Those of several terms must be sorted.
        let steps = names.len() * if is_beginning { 2 } else { 1 };
        if self.1.spend(STEPS_A_LOOKUP + steps).is_err() {
            return Ids::default();
        }
        let mut names = names.to_vec();
        names.sort_unstable();
        Ids::Owned(names.into_iter().map(u32::from).collect())
    }
}

/// Like [`Metered`], with the whole page as one text. It rules a page out without reading postings.
struct Glance<'a>(&'a NamePage, &'a Steps);

impl Dictionary for Glance<'_> {
    fn find(&self, letters: &str, is_beginning: bool) -> Ids<'_> {
        let has_it = self.1.spend(STEPS_A_LOOKUP).is_ok()
            && !self.0.postings(letters, is_beginning).is_empty();
        Ids::Owned(has_it.then_some(0).into_iter().collect())
    }
}
