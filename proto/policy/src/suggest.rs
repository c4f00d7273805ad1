//! Finds what a misspelt word was meant to be.

use unicode_normalization::UnicodeNormalization;

use crate::text::{is_unprintable, printable};

/// Comparing costs the product of the lengths, and nothing this long is a slip of the hand.
const LONGEST: usize = 64;

/// Names that people choose on purpose, although each is one letter from another usual name.
const WORDS: &str = "author brand class county date doctor editor employee employer fee first \
    game grade grant group guard guest header host intern lead leader legion level list loader \
    mentor monitor nurse owner parent patent patient payee payer phase place plane plant player \
    price project protect purse reader reason region rule scale scope score season section sector \
    side site space stage start state store story tenant tester time trade trail trainee trainer \
    trial tree user vector vendor viewer waiter writer";

/// The candidate that `word` is most plausibly a misspelling of.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if word.len() > LONGEST {
        return None;
    }
    let word = word.to_lowercase();
    let tolerated = word.chars().count().div_ceil(4);
    candidates
        .into_iter()
        .filter(|candidate| candidate.len() <= LONGEST)
        .map(|candidate| {
            (
                strsim::osa_distance(&word, &candidate.to_lowercase()),
                candidate,
            )
        })
        .filter(|&(distance, _)| distance <= tolerated)
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, candidate)| candidate)
}

/// The `known` name that `name` was probably meant to be. Since `name` may well be new and right,
/// this asks for far more likeness than [`closest`] does.
pub fn misspelling_of<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if name.len() > LONGEST {
        return None;
    }
    let written = loosely(name);
    let others = known.into_iter();
    others
        .filter(|other| *other != name && other.len() <= LONGEST)
        .filter_map(|other| Some((slips_between(&written, &loosely(other))?, other)))
        .min_by_key(|&(slips, _)| slips)
        .map(|(_, other)| other)
}

/// `None` if the names differ by too much, or in a way that looks deliberate.
fn slips_between(written: &str, meant: &str) -> Option<usize> {
    let parts = |name| str::split(name, |c: char| "-_. ".contains(c));
    if parts(written).collect::<String>() == parts(meant).collect::<String>() {
        return Some(0);
    }
    let tolerated = match written.chars().count().max(meant.chars().count()) {
        ..3 => return None,
        3..10 => 1,
        _ => 2,
    };
    let slips = strsim::osa_distance(written, meant);
    if slips > tolerated {
        return None;
    }
    // Of `team-a` and `team-b`, or `min_size` and `max_size`, only the part that differs counts.
    let differing = parts(written)
        .zip(parts(meant))
        .find(|(one, other)| one != other);
    let (written, meant) = differing.unwrap_or((written, meant));
    let letters = |part: &str| part.replace(char::is_numeric, "");
    let is_word = |part: &str| WORDS.split_whitespace().any(|word| word == part);
    let is_short = written.chars().count().max(meant.chars().count()) < 4;
    let is_deliberate = letters(written) == letters(meant)
        || is_word(written) && meant.strip_suffix('s') != Some(written)
        || written
            .strip_suffix('s')
            .is_some_and(|one| one != meant && is_word(one))
        || is_short && !is_transposed(written, meant)
        || slips == 2 && (written.ends_with(meant) || meant.ends_with(written));
    (!is_deliberate).then_some(slips)
}

fn is_transposed(one: &str, other: &str) -> bool {
    one.chars().count() > 2 && strsim::osa_distance(one, other) < strsim::levenshtein(one, other)
}

/// The text without what a reader overlooks: case, width, the kind of space, quote or dash,
/// invisible characters and a final full stop.
pub fn loosely(text: &str) -> String {
    let plain = text.nfkc().filter_map(|character| match character {
        '‘' | '’' => Some('\''),
        '“' | '”' => Some('"'),
        '‐'..='—' => Some('-'),
        _ if character.is_whitespace() => Some(' '),
        _ => (!is_unprintable(character)).then_some(character),
    });
    let plain = plain.collect::<String>().to_lowercase();
    let words: Vec<_> = plain
        .trim_end_matches(['.', ' '])
        .split_whitespace()
        .collect();
    words.join(" ")
}

/// Offers the closest candidate, or else all of them.
pub(crate) fn choose_from(word: &str, candidates: &[&str]) -> String {
    match closest(word, candidates.iter().copied()) {
        Some(meant) => format!("did you mean `{meant}`?"),
        None => format!("use one of `{}`", candidates.join("`, `")),
    }
}

/// A word that is not among the few that could stand in its place.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown {kind} `{word}`; {help}")]
pub struct UnknownName {
    kind: &'static str,
    word: String,
    help: String,
}

/// The choice that is spelt `word`.
pub(crate) fn by_name<T: Copy>(
    kind: &'static str,
    word: &str,
    choices: &[T],
    name: fn(T) -> &'static str,
) -> Result<T, UnknownName> {
    choices
        .iter()
        .copied()
        .find(|&choice| name(choice) == word)
        .ok_or_else(|| {
            let names: Vec<_> = choices.iter().copied().map(name).collect();
            UnknownName {
                kind,
                word: printable(word),
                help: choose_from(word, &names),
            }
        })
}
