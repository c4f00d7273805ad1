//! Splitting text into words and their parts, spelled so that case and accents make no difference.

use std::ops::Range;

use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// Stands where two parts of a word meet, while the text is being folded.
const SEAM: char = '\u{1}';

/// A text without its separators, and where its words and their parts lie in that.
pub(super) struct Words {
    letters: String,
    words: Vec<Word>,
    /// Where each part ends in `letters`.
    ends: Vec<usize>,
}

pub(super) struct Word {
    /// Its positions in `ends`.
    parts: Range<usize>,
    /// In a script that puts no spaces between words, each character is a part.
    pub(super) is_unspaced: bool,
    /// A `*` follows it.
    pub(super) is_starred: bool,
}

impl Words {
    pub(super) fn of(text: &str) -> Self {
        let folded = fold(text);
        let (mut letters, mut words, mut ends) = (String::new(), Vec::new(), Vec::new());
        let mut runs = folded.chunk_by(|a, b| class(*a) == class(*b)).peekable();
        while let Some(run) = runs.next() {
            let first = ends.len();
            let mut add = |part: &[char]| {
                letters.extend(part);
                ends.extend((!part.is_empty()).then_some(letters.len()));
            };
            match class(run[0]) {
                Class::Separator => {}
                Class::Spaced => run.split(|c| *c == SEAM).for_each(&mut add),
                Class::Unspaced => run.chunks(1).for_each(&mut add),
            }
            words.extend((ends.len() > first).then(|| Word {
                parts: first..ends.len(),
                is_unspaced: class(run[0]) == Class::Unspaced,
                is_starred: runs.peek().is_some_and(|next| next[0] == '*'),
            }));
        }
        Self {
            letters,
            words,
            ends,
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Word> {
        self.words.iter()
    }

    pub(super) fn whole(&self, word: &Word) -> &str {
        self.span(word.parts.clone())
    }

    pub(super) fn parts(&self, word: &Word) -> impl Iterator<Item = &str> {
        word.parts.clone().map(|at| self.span(at..at + 1))
    }

    /// Its stretches of letters and of digits, each with its parts. Case has no say in where they lie.
    pub(super) fn runs(
        &self,
        word: &Word,
    ) -> impl Iterator<Item = (&str, impl Iterator<Item = &str>)> {
        let is_number = |at: usize| self.span(at..at + 1).starts_with(char::is_numeric);
        let Range { mut start, end } = word.parts;
        std::iter::from_fn(move || {
            let next = (start + 1..end).find(|at| is_number(*at) != is_number(start));
            let run = Some(start..next.unwrap_or(end)).filter(|it| !it.is_empty())?;
            start = run.end;
            Some((self.span(run.clone()), run.map(|at| self.span(at..at + 1))))
        })
    }

    /// With no word boundaries to go by, any stretch of an unspaced word is found by its pairs.
    pub(super) fn pairs(&self, word: &Word) -> impl Iterator<Item = &str> {
        word.parts
            .clone()
            .skip(1)
            .map(|at| self.span(at - 1..at + 1))
    }

    /// What the text is indexed under. A term may come twice.
    pub(super) fn terms(&self) -> impl Iterator<Item = &str> {
        self.iter().flat_map(|word| {
            let pairs = self.pairs(word).filter(|_| word.is_unspaced);
            let whole = (!word.is_unspaced && word.parts.len() > 1).then(|| self.whole(word));
            let runs = whole.into_iter().flat_map(|_| self.runs(word));
            let joined = runs.filter_map(|(run, mut parts)| parts.nth(1).map(|_| run));
            self.parts(word).chain(pairs).chain(joined).chain(whole)
        })
    }

    /// Whether parts that follow each other spell `letters`, or with `is_beginning` start with them.
    pub(super) fn spell(&self, letters: &str, is_beginning: bool) -> bool {
        let mut starts = [0].into_iter().chain(self.ends.iter().copied());
        starts.any(|start| {
            self.letters[start..].starts_with(letters)
                && (is_beginning || self.ends.binary_search(&(start + letters.len())).is_ok())
        })
    }

    fn span(&self, parts: Range<usize>) -> &str {
        let start = parts.start.checked_sub(1).map_or(0, |last| self.ends[last]);
        &self.letters[start..self.ends[parts.end - 1]]
    }
}

/// Case, width, Latin, Greek or Cyrillic accents, and the shapes of Latin letters make no difference
/// to a search. The seams are marked first, since they depend on case.
fn fold(text: &str) -> Vec<char> {
    if text.is_ascii() {
        let mut folded = with_seams(text.chars().collect());
        folded.iter_mut().for_each(char::make_ascii_lowercase);
        return folded;
    }
    let is_accent = |c: &char| matches!(c, '\u{300}'..='\u{36f}' | '\u{fe0f}');
    let seamed = with_seams(text.nfkd().collect()).into_iter();
    let plain = seamed.default_case_fold().nfkd().filter(|c| !is_accent(c));
    let mut folded = Vec::new();
    for c in plain.nfc() {
        match basic_latin(c) {
            Some(letters) => folded.extend(letters),
            // The apostrophes that count as letters, as in Hawaiʻi, are typed as `'` or left out.
            None if matches!(c, '\u{2b9}'..='\u{2bf}' | '\u{a78c}') => folded.push(SEAM),
            None => folded.push(c),
        }
    }
    folded
}

/// What people type for a Latin letter that does not decompose, such as `l` for `ł`. Other scripts
/// are left alone: transliterating them would make distinct words equal.
fn basic_latin(c: char) -> Option<impl Iterator<Item = char>> {
    let is_latin = matches!(c,
        '\u{c0}'..='\u{2af}'
        | '\u{1d00}'..='\u{1d25}'
        | '\u{1d6b}'..='\u{1d9a}'
        | '\u{1e00}'..='\u{1eff}'
        | '\u{2c60}'..='\u{2c7f}'
        | '\u{a722}'..='\u{a7ff}'
        | '\u{ab30}'..='\u{ab64}');
    let spelling = (is_latin && c.is_alphabetic()).then(|| any_ascii::any_ascii_char(c))?;
    // The table ends an abbreviation's letter with a dot, and spells a few letters as signs.
    let letters = spelling.trim_end_matches('.');
    let is_spelled = !letters.is_empty() && letters.bytes().all(|it| it.is_ascii_alphabetic());
    is_spelled.then(|| letters.chars().map(|it| it.to_ascii_lowercase()))
}

/// Parts meet between a letter and a digit, in `camelCase`, and after the capitals of `XMLParser`.
fn with_seams(text: Vec<char>) -> Vec<char> {
    let mut seamed = Vec::with_capacity(text.len() + 4);
    let mut previous: Option<char> = None;
    for (at, &c) in text.iter().enumerate() {
        let c = if c == SEAM { ' ' } else { c };
        if !is_mark(c) {
            let letter = Some(c).filter(|c| class(*c) == Class::Spaced);
            let next = || text[at + 1..].iter().find(|it| !is_mark(**it));
            let starts_part = previous.zip(letter).is_some_and(|(previous, c)| {
                previous.is_numeric() != c.is_numeric()
                    || c.is_uppercase()
                        && (!previous.is_uppercase() || next().is_some_and(|it| it.is_lowercase()))
            });
            seamed.extend(starts_part.then_some(SEAM));
            previous = letter;
        }
        seamed.push(c);
    }
    seamed
}

fn is_mark(c: char) -> bool {
    !c.is_ascii() && is_combining_mark(c)
}

#[derive(Clone, Copy, PartialEq)]
enum Class {
    Separator,
    Spaced,
    /// A script that puts no spaces between words, or a symbol such as an emoji.
    Unspaced,
}

fn class(c: char) -> Class {
    let is_letter = c.is_alphanumeric() || is_mark(c) || c == SEAM;
    match c {
        '\u{e00}'..='\u{109f}'        // Thai, Lao, Tibetan, Myanmar
        | '\u{1780}'..='\u{17ff}'     // Khmer
        | '\u{3005}'..='\u{9fff}'     // Kana and Han
        | '\u{ac00}'..='\u{d7af}'     // Hangul, which joins particles to its words
        | '\u{20000}'..='\u{3ffff}' if is_letter => Class::Unspaced,
        '\u{2600}'..='\u{27bf}' | '\u{1f000}'..='\u{1faff}' => Class::Unspaced,
        _ if is_letter => Class::Spaced,
        _ => Class::Separator,
    }
}
