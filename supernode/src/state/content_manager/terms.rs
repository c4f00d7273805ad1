//! The terms under which an item is indexed, and those that a search looks up.

use caseless::Caseless;
use phera_policy::Value;
use phera_wire::{Manifest, Scalar};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

pub(super) type Term = Box<str>;

/// The words of an item's name and of its attributes' values, and each attribute with its value.
pub(super) fn of_item(manifest: &Manifest) -> Vec<Term> {
    let mut terms = Vec::new();
    words(manifest.item.path(), Side::Index, &mut terms);
    for (name, value) in &manifest.attrs.0 {
        for scalar in value.scalars() {
            if !matches!(scalar, Scalar::Boolean(_)) {
                words(&scalar.to_string(), Side::Index, &mut terms);
            }
            terms.extend(of_equality(name, &scalar.to_value()));
        }
    }
    terms.extend(of_equality("name", &manifest.item.path().into()));
    let dataset = manifest.dataset.as_deref();
    terms.extend(dataset.and_then(|dataset| of_equality("dataset", &dataset.into())));
    terms.sort_unstable();
    terms.dedup();
    terms
}

/// The terms that an item must all have to match a searched word.
pub(super) fn of_word(word: &str) -> Vec<Term> {
    let mut terms = Vec::new();
    words(word, Side::Search, &mut terms);
    terms
}

/// The term of `item.name == value`, if the index has one. No word holds a `=`.
pub(super) fn of_equality(name: &str, value: &Value) -> Option<Term> {
    if matches!(name, "size" | "version") {
        return None;
    }
    let text = value.as_text().map(str::to_owned);
    // Adding zero turns -0 into 0. Numbers that collide as floats are told apart by the filter.
    let number = || value.as_number().map(|number| (number + 0.0).to_string());
    let shown = text
        .or_else(number)
        .or_else(|| value.as_bool().map(|flag| flag.to_string()))?;
    Some(format!("{name}={shown}").into())
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Index,
    Search,
}

#[derive(Clone, Copy, PartialEq)]
enum Class {
    Separator,
    Spaced,
    /// A script that puts no spaces between words, or a symbol such as an emoji.
    Unspaced,
}

fn words(text: &str, side: Side, terms: &mut Vec<Term>) {
    // Case, width and Latin, Greek or Cyrillic accents make no difference to a search.
    let is_accent = |c: &char| matches!(c, '\u{300}'..='\u{36f}' | '\u{fe0f}');
    let folded: Vec<char> = text
        .nfkd()
        .default_case_fold()
        .nfkd()
        .filter(|c| !is_accent(c))
        .nfc()
        .collect();
    for run in folded.chunk_by(|a, b| class(*a) == class(*b)) {
        let term = |chars: &[char]| chars.iter().collect::<Term>();
        match class(run[0]) {
            Class::Separator => {}
            Class::Spaced => terms.push(term(run)),
            // With no word boundaries to go by, any part of the run can be found by its pairs.
            Class::Unspaced => {
                terms.extend(run.windows(2).map(term));
                if side == Side::Index || run.len() == 1 {
                    terms.extend(run.windows(1).map(term));
                }
            }
        }
    }
}

fn class(c: char) -> Class {
    let is_letter = c.is_alphanumeric() || is_combining_mark(c);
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

#[cfg(test)]
mod tests {
    use super::*;

    fn finds(name: &str, word: &str) -> bool {
        let mut indexed = Vec::new();
        words(name, Side::Index, &mut indexed);
        let wanted = of_word(word);
        !wanted.is_empty() && wanted.iter().all(|term| indexed.contains(term))
    }

    #[test]
    fn words_are_found_in_any_script() {
        for (name, word) in [
            ("reports/Q3_final-2026.csv", "q3"),
            ("reports/Q3_final-2026.csv", "FINAL"),
            ("reports/Q3_final-2026.csv", "2026.csv"),
            ("Straße.txt", "STRASSE"),
            ("café.txt", "cafe\u{301}"),
            ("café.txt", "cafe"),
            ("Годовой отчёт.pdf", "ОТЧЁТ"),
            ("ΟΔΟΣ.txt", "οδός"),
            ("年度報告書2026.pdf", "報告"),
            ("年度報告書2026.pdf", "書"),
            ("年度報告書2026.pdf", "２０２６"),
            ("患者データ.csv", "ﾃﾞｰﾀ"),
            ("รายงานประจำปี.pdf", "รายงาน"),
            ("वार्षिक रिपोर्ट.pdf", "रिपोर्ट"),
            ("تقرير سنوي.pdf", "سنوي"),
            ("연간보고서.hwp", "보고서"),
            ("launch🚀.md", "🚀"),
        ] {
            assert!(finds(name, word), "{word} should find {name}");
        }
    }

    #[test]
    fn other_words_are_not_found() {
        for (name, word) in [
            ("reports.csv", "port"),
            ("年度報告書.pdf", "告報"),
            ("データ", "テータ"),
            ("a.txt", "..."),
        ] {
            assert!(!finds(name, word), "{word} should not find {name}");
        }
    }
}
