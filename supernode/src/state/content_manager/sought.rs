//! The words of a search, and how each is looked up.

use std::borrow::Cow;

use phera_wire::message::Search;
use roaring::RoaringBitmap;

use super::words::Words;

pub(super) type Ids<'a> = Cow<'a, RoaringBitmap>;

/// An index from terms to the texts that have them.
pub(super) trait Dictionary {
    fn having(&self, term: &str) -> Ids<'_>;

    fn beginning_with(&self, letters: &str) -> Ids<'_>;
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
    is_beginning: bool,
    whole: String,
    /// Empty unless it has several.
    parts: Vec<String>,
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
                let (whole, parts) = (text.whole(word), Vec::from_iter(text.parts(word)));
                match (word.is_unspaced, &parts[..]) {
                    (true, [_]) => words.push(SoughtWord::new(whole, &[], false)),
                    (true, _) => {
                        words.extend(text.pairs(word).map(|it| SoughtWord::new(it, &[], false)))
                    }
                    (false, [_]) => words.push(SoughtWord::new(whole, &[], word.is_starred)),
                    (false, _) => words.push(SoughtWord::new(whole, &parts, word.is_starred)),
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
    fn new(whole: &str, parts: &[&str], is_beginning: bool) -> Self {
        Self {
            is_beginning,
            whole: whole.into(),
            parts: parts.iter().map(|it| String::from(*it)).collect(),
        }
    }

    pub(super) fn look_up<'a>(&self, dictionary: &'a impl Dictionary) -> Matches<'a> {
        let ending = |letters| match self.is_beginning {
            true => dictionary.beginning_with(letters),
            false => dictionary.having(letters),
        };
        let certain = ending(&self.whole);
        let possible = self.parts.split_last().map(|(last, others)| {
            let lists = others.iter().map(|part| dictionary.having(part));
            let mut lists = Vec::from_iter(lists.chain([ending(last)]));
            lists.sort_unstable_by_key(|list| list.len());
            let rarest = &*lists[0] & &*lists[1];
            lists[2..].iter().fold(rarest, |ids, list| ids & &**list) - &*certain
        });
        Matches {
            certain,
            possible: possible.unwrap_or_default(),
        }
    }

    /// Settles a possible match: `Q3Report` is in `q3_report`, and is not in `q1_report_3`.
    pub(super) fn is_in(&self, text: &str) -> bool {
        Words::of(text).spell(&self.whole, self.is_beginning)
    }
}

impl Matches<'_> {
    pub(super) fn all(&self) -> Ids<'_> {
        match self.possible.is_empty() {
            true => Cow::Borrowed(&self.certain),
            false => Cow::Owned(&*self.certain | &self.possible),
        }
    }
}
