//! The patterns of `like`.

/// Text in which `*` stands for any run of characters, kept as the pieces between the stars.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Pattern(Box<[Box<str>]>);

impl Pattern {
    pub(crate) fn new(pieces: impl IntoIterator<Item = impl Into<Box<str>>>) -> Self {
        Self(pieces.into_iter().map(Into::into).collect())
    }

    /// A text that matches.
    pub(crate) fn example(&self) -> String {
        self.0.join("*")
    }

    /// Takes linear time: the earliest match of a piece leaves the most room for the next, so
    /// there is never a reason to go back.
    pub(crate) fn matches(&self, text: &str) -> bool {
        match &*self.0 {
            [] => text.is_empty(),
            [whole] => text == &**whole,
            [first, middle @ .., last] => text
                .strip_prefix(&**first)
                .and_then(|rest| rest.strip_suffix(&**last))
                .and_then(|rest| {
                    middle
                        .iter()
                        .try_fold(rest, |rest, piece| Some(rest.split_once(&**piece)?.1))
                })
                .is_some(),
        }
    }
}
