//! The words of a search, and how each is looked up.

use std::borrow::Cow;

use phera_wire::message::Search;
use roaring::RoaringBitmap;

use super::words::{Word, Words};

pub(super) type Ids<'a> = Cow<'a, RoaringBitmap>;

/// An index from terms to the texts that have them.
pub(super) trait Dictionary {
    /// Those with the term `letters`, or with `is_beginning` any term that starts so.
    fn find(&self, letters: &str, is_beginning: bool) -> Ids<'_>;
}

/// The words that a search's results must all have.
pub(crate) struct Sought {
    /// Beginnings come last, since they cost the most to look up.
    pub(super) words: Vec<SoughtWord>,
    /// Something that was typed holds no word, so nothing can have it.
    pub(super) is_hopeless: bool,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SoughtWord {
    pub(super) is_beginning: bool,
    whole: String,
    /// Its stretches of letters and of digits, or the parts of its only one. Empty if it has one part.
    pieces: Vec<SoughtWord>,
}

/// The texts that have a word, and those that have all its parts and so may have it.
pub(super) struct Matches<'a> {
    pub(super) certain: Ids<'a>,
    pub(super) possible: RoaringBitmap,
}

impl Sought {
    pub(crate) fn new(typed: &[String]) -> Self {
        let (mut words, mut is_hopeless) = (Vec::new(), false);
        for typed in typed.iter().filter(|it| !it.trim().is_empty()) {
            let (text, before) = (Words::of(typed), words.len());
            for word in text.iter() {
                match (word.is_unspaced, text.pairs(word).next()) {
                    (true, None) => words.push(SoughtWord::plain(text.whole(word))),
                    (true, Some(_)) => words.extend(text.pairs(word).map(SoughtWord::plain)),
                    (false, _) => words.push(SoughtWord::spaced(&text, word)),
                }
            }
            // A star on its own is the beginning of anything.
            is_hopeless |= words.len() == before && !typed.contains(Search::STARS);
        }
        words.sort_unstable();
        words.dedup();
        Self { words, is_hopeless }
    }
}

impl SoughtWord {
    fn plain(whole: &str) -> Self {
        Self {
            is_beginning: false,
            whole: whole.into(),
            pieces: Vec::new(),
        }
    }

    /// Each run is sought both whole and by its parts, so typing capitals never finds less.
    fn spaced(text: &Words, word: &Word) -> Self {
        let runs = (text.runs(word))
            .map(|(run, parts)| Self::joined(run, parts.map(Self::plain).collect()));
        let mut sought = Self::joined(text.whole(word), runs.collect());
        if word.is_starred {
            sought.leave_open();
        }
        sought
    }

    fn joined(whole: &str, pieces: Vec<Self>) -> Self {
        match <[Self; 1]>::try_from(pieces) {
            Ok([only]) => only,
            Err(pieces) => Self {
                pieces,
                ..Self::plain(whole)
            },
        }
    }

    fn leave_open(&mut self) {
        self.is_beginning = true;
        if let Some(last) = self.pieces.last_mut() {
            last.leave_open();
        }
    }

    pub(super) fn look_up<'a>(&self, dictionary: &'a impl Dictionary) -> Matches<'a> {
        let certain = dictionary.find(&self.whole, self.is_beginning);
        let lists = self
            .pieces
            .iter()
            .map(|it| it.look_up(dictionary).into_all());
        let mut lists = Vec::from_iter(lists);
        lists.sort_unstable_by_key(|list| list.len());
        let possible = lists.split_first_chunk().map(|([rarest, next], others)| {
            let shared = &**rarest & &**next;
            others.iter().fold(shared, |ids, list| ids & &**list) - &*certain
        });
        Matches {
            certain,
            possible: possible.unwrap_or_default(),
        }
    }

    /// Settles a possible match: `Q3Report` is in `q3_report`, and is not in `q1_report_3`.
    pub(super) fn is_in(&self, text: &Words) -> bool {
        text.spell(&self.whole, self.is_beginning)
    }
}

impl<'a> Matches<'a> {
    fn into_all(self) -> Ids<'a> {
        match self.possible.is_empty() {
            true => self.certain,
            false => Cow::Owned(self.possible | &*self.certain),
        }
    }

    pub(super) fn all(&self) -> Ids<'_> {
        match self.possible.is_empty() {
            true => Cow::Borrowed(&self.certain),
            false => Cow::Owned(&*self.certain | &self.possible),
        }
    }
}
