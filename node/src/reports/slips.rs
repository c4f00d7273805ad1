//! What a change of policy opens, and what in it looks like a slip.

use std::fmt::{self, Display, Formatter};

use phera_net::terminal::{Report, list};
use phera_wire::ItemName;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How many items, and how many openings, are named in text. The JSON has them all.
const MOST_NAMED: usize = 20;

/// Both lists are empty in the report of a daemon that predates them.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub(crate) struct Findings {
    pub(crate) warnings: Vec<String>,
    /// What the change lets members do with existing items, that they could not do before.
    pub(crate) opens: Vec<Opening>,
}

impl Findings {
    /// The openings that no warning speaks of, because the command asked for them in so many words.
    pub(crate) fn intended(&self) -> Vec<String> {
        let mut sentences = Opening::sentences(&self.opens);
        sentences.retain(|it| !self.warnings.iter().any(|warning| warning.contains(it)));
        sentences
    }
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub(crate) enum OpenedFor {
    Get,
    List,
    Put,
    /// A part that a `view` hid.
    See,
    /// The policies were too large to compare in full.
    #[serde(other)]
    Unknown,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Opening {
    items: Vec<ItemName>,
    pub(crate) action: OpenedFor,
    /// For `see`, what is no longer hidden.
    part: Option<String>,
    /// The kinds of reader that gain, such as `members of vu with the role "nurse"`.
    readers: Vec<String>,
    /// All that in a sentence.
    pub(crate) summary: String,
}

impl Opening {
    pub(crate) fn new(
        items: Vec<ItemName>,
        action: OpenedFor,
        part: Option<String>,
        readers: Vec<String>,
    ) -> Self {
        let (what, whom) = (some_items(&items), readers.join("; and to "));
        let hidden = part.as_deref().unwrap_or_default();
        let summary = match action {
            OpenedFor::Get => format!("this opens {what} to {whom}"),
            OpenedFor::List => format!("this opens {what}, for listing only, to {whom}"),
            OpenedFor::Put => format!("this opens {what} for writing to {whom}"),
            OpenedFor::See => format!("this shows the hidden {hidden} of {what} to {whom}"),
            OpenedFor::Unknown => format!(
                "this may open {what} to more readers than can be worked out; `phera-node preview` \
                 tries one"
            ),
        };
        Self {
            items,
            action,
            part,
            readers,
            summary,
        }
    }

    pub(crate) fn sentences(all: &[Self]) -> Vec<String> {
        let mut sentences =
            Vec::from_iter(all.iter().take(MOST_NAMED).map(|it| it.summary.clone()));
        if all.len() > MOST_NAMED {
            let more = all.len() - MOST_NAMED;
            sentences.push(format!(
                "this opens items in {more} more ways, which the JSON lists"
            ));
        }
        sentences
    }
}

/// The node's own items, by their short names.
pub(crate) fn some_items(items: &[ItemName]) -> String {
    let named = list(items.iter().take(MOST_NAMED).map(ItemName::path));
    match items.len().saturating_sub(MOST_NAMED) {
        0 => named,
        more => format!("{named} and {more} more"),
    }
}

/// What setting a policy would do.
#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Rehearsed {
    /// Always true.
    pub(crate) dry_run: bool,
    #[serde(flatten)]
    pub(crate) findings: Findings,
}

impl From<Findings> for Rehearsed {
    fn from(findings: Findings) -> Self {
        Self {
            dry_run: true,
            findings,
        }
    }
}

impl Display for Rehearsed {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.findings.opens.is_empty() {
            true => writeln!(
                f,
                "the policy can be set, and would open no item; nothing was changed"
            ),
            false => writeln!(f, "the policy can be set; nothing was changed"),
        }?;
        (self.findings.intended().iter()).try_for_each(|it| writeln!(f, "{it}"))
    }
}

impl Report for Rehearsed {
    fn warnings(&self) -> Vec<String> {
        self.findings.warnings.clone()
    }
}
