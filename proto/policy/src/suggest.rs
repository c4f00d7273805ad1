//! Finds what a misspelt word was meant to be.

use crate::text::printable;

/// The candidate that `word` is most plausibly a misspelling of.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // Comparing costs the product of the lengths, and nothing this long is a slip of the hand.
    const LONGEST: usize = 64;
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
