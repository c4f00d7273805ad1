//! What a run is made of. A replay file has one step a line, in JSON.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::cast::{CardId, Dataset, ItemId, Marker, Org, Party, Who};
use crate::Line;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Step {
    Publish {
        item: ItemId,
        marker: Marker,
        rules: Option<Rules>,
        dataset: Option<Dataset>,
        /// Whether its file names can be searched. If absent, as for the version before.
        #[serde(default)]
        index: Option<bool>,
    },
    Put(Who, ItemId, Marker),
    Get(Read),
    /// A slow get, and Ctrl-C once its first bytes have arrived.
    Interrupt(Read),
    /// A slow get, and a step that takes its permission away once its first bytes have arrived.
    Withdraw(Read, Box<Step>),
    /// A slow get, and a change of one node's address once its first bytes have arrived.
    Roam(Read, Who),
    Place(ItemId, u64),
    SetRules(ItemId, Rules),
    Share(ItemId, Share),
    Unshare(ItemId, Party),
    Remove(ItemId, Option<Marker>),
    /// A host removes its replica of a revoked owner's item.
    ClearReplica(Who, ItemId),
    SetHosting(Who, Hosting),
    Confirm(Asker),
    SetCredit {
        author: Who,
        of: Who,
        credit: i64,
    },
    AddSchema(Who),
    RemoveSchema(Who),
    Ask(Asker, Query, ItemId),

    SetStaff {
        who: Who,
        staff: bool,
        by_import: bool,
    },
    Card(CardId, CardEvent),
    /// Lifts the suspension that came with a spare card.
    Reinstate(Who),
    Switch(bool),
    SetNetwork(NetworkRules),
    Revoke(Who),
    Rekey(Who),
    /// Somebody else joins under a revoked member's name.
    ReuseName(Who),
    /// The partner gets a supernode of its own.
    AddSupernode,
    /// The founder stops vouching for the partner, whose own supernode takes over.
    HandOver,
    Retire(Who),

    Stop(Who),
    Kill(Who),
    Start(Who),
    Save(Who, Medium),
    /// Restores the last backup, or rolls back to the last snapshot.
    GoBack(Who),
    /// Starts a second daemon on a copy of the folder, and ends it once it has been noticed.
    Clone(Who),
    Upgrade(Who),
    /// One clock is off by so many seconds, within what is allowed.
    Skew(Who, i64),
    /// Every clock is so many days ahead. Zero puts them right.
    Clocks(i64),
    FillDisk(Who),
    FreeDisk(Who),
    SetLine(Who, LineKind),
    /// A node's machine gets another address. Until it has attached again, it is rightly `unreached`.
    Move(Who),
    Reconnect(Who),
}

impl Step {
    /// Such as `set-rules`.
    pub(super) fn name(&self) -> String {
        let extent = self.read().map(|read| read.extent);
        match serde_json::to_value(self).unwrap_or_default() {
            _ if extent == Some(Extent::Names) => "ls".into(),
            _ if extent == Some(Extent::Range) => "cat".into(),
            serde_json::Value::Object(fields) => fields.keys().cloned().collect(),
            name => name.as_str().unwrap_or_default().to_owned(),
        }
    }

    pub(super) fn read(&self) -> Option<&Read> {
        match self {
            Self::Get(read)
            | Self::Interrupt(read)
            | Self::Withdraw(read, _)
            | Self::Roam(read, _) => Some(read),
            _ => None,
        }
    }

    /// Whether each member must be on a machine of its own.
    pub(super) fn needs_a_wan(&self) -> bool {
        matches!(self, Self::SetLine(..) | Self::Move(_) | Self::Roam(..))
    }

    /// Whether daemons come or go, so that the others need a moment to find each other.
    pub(super) fn restarts(&self) -> bool {
        use Step::*;
        matches!(
            self,
            Rekey(_)
                | ReuseName(_)
                | AddSupernode
                | HandOver
                | Retire(_)
                | Stop(_)
                | Kill(_)
                | Start(_)
                | GoBack(_)
                | Clone(_)
                | Upgrade(_)
                | Skew(..)
                | Clocks(_)
                | FillDisk(_)
                | FreeDisk(_)
                | SetHosting(..)
                | Move(_)
                | Roam(..)
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum LineKind {
    Good,
    Slow,
    Far,
}

impl LineKind {
    pub(super) fn line(self) -> Line {
        match self {
            Self::Good => Line::IDEAL,
            Self::Slow => Line::new(700, 20),
            Self::Far => Line::new(5_000, 600).losing(1),
        }
    }

    pub(super) fn describe(self) -> &'static str {
        match self {
            Self::Good => "a good line",
            Self::Slow => "a line of 700 kbit/s",
            Self::Far => "a line with a round trip of 600 ms and 1% loss",
        }
    }
}

/// An item's policy.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Rules {
    pub(super) readers: BTreeSet<Who>,
    /// Whoever has the role `staff` may get it too.
    pub(super) staff: bool,
    /// Anyone may get it while the switch is on.
    pub(super) alarm: bool,
    /// Anyone may list it.
    pub(super) listed: bool,
    pub(super) writers: BTreeSet<Who>,
    pub(super) hosts: BTreeSet<Who>,
    /// Each reader's daily limits.
    pub(super) uses: Option<i64>,
    pub(super) bytes: Option<i64>,
    /// Each get costs one credit.
    pub(super) credit: bool,
    pub(super) terms: bool,
    /// Readers must have confirmed an obligation.
    pub(super) keep: bool,
    /// Other organisations do not see part `b`.
    pub(super) view: bool,
}

impl Rules {
    pub(super) fn has_clauses(&self) -> bool {
        self.uses.is_some() || self.bytes.is_some() || self.credit || self.terms || self.keep
    }

    pub(super) fn without_clauses(self) -> Self {
        Self {
            credit: false,
            terms: false,
            keep: false,
            ..self.without_quotas()
        }
    }

    pub(super) fn without_quotas(self) -> Self {
        Self {
            uses: None,
            bytes: None,
            ..self
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Share {
    pub(super) with: Party,
    /// Only for those who have the role `staff`.
    pub(super) staff: bool,
    pub(super) put: bool,
    /// It ends within a few days.
    pub(super) brief: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct NetworkRules {
    /// The two datasets compete.
    pub(super) conflict: bool,
    /// This organisation's members all have the role `staff`.
    pub(super) staff: Option<Org>,
}

impl NetworkRules {
    pub(super) const FIRST: Self = Self {
        conflict: true,
        staff: None,
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Asker {
    pub(super) node: Who,
    pub(super) card: Option<CardId>,
    /// Activates only the role `staff`.
    pub(super) as_staff: bool,
}

impl From<Who> for Asker {
    fn from(node: Who) -> Self {
        Self {
            node,
            card: None,
            as_staff: false,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Read {
    pub(super) asker: Asker,
    pub(super) item: ItemId,
    pub(super) version: Option<Marker>,
    pub(super) extent: Extent,
    pub(super) accept: bool,
    /// It is written to a pipe as it comes.
    #[serde(default)]
    pub(super) piped: bool,
}

impl Read {
    /// All of the newest version, with the node's own credential.
    pub(super) fn plain(node: Who, item: ItemId) -> Self {
        Self {
            asker: node.into(),
            item,
            version: None,
            extent: Extent::Whole,
            accept: false,
            piped: false,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Extent {
    Whole,
    /// The folder's file `a`.
    OneFile,
    /// A file that the folder does not have.
    Mistyped,
    /// Some bytes of the document or of the file `a`, by `cat`.
    Range,
    /// The folder's names alone, by `ls`.
    Names,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Hosting {
    #[default]
    Open,
    /// Its policy refuses every replica.
    Closed,
    /// Its capacity is lowered to nothing.
    NoRoom,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum CardEvent {
    Create,
    Lend(Who),
    Return,
    Suspend,
    Resume,
    Lost,
    Retire,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Medium {
    Backup,
    /// A copy of the state folder, as a virtual machine's snapshot is.
    Snapshot,
}

/// A command that changes nothing.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Query {
    Search,
    /// For a beginning that only folders' names have.
    SearchBeginning,
    /// For a word that only a file's name has.
    SearchFiles,
    Access,
    AccessOf(Who),
    Versions,
    Explain,
    Terms,
    Ls,
    Usage,
    Audit,
    Preview,
    ShowPolicy,
    CheckPolicy,
    EvalPolicy,
    Schemas,
    Offline,
    Scrub,
    Status,
    Doctor,
    VerifyTrail,
    Members,
    Ledger,
    Walls,
    Cards,
    Loans(CardId),
    Switches,
    Reconcile,
    Repairs,
}
