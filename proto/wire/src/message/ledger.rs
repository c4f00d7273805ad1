//! The ledger: what nodes ask of it through their supernodes, and what those put to its leader.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use phera_policy::usage::{Change, Unit};
use serde::{Deserialize, Serialize};

use super::CardOrder;
use crate::{
    Acceptance, BlobId, Bulletin, CredentialChain, Datasets, Duties, Error, ItemName, Key, Label,
    Leg, Loan, Manifest, MemberName, Rulebook, Signed, Taint, Term, Time, Token,
};

/// A host's progress report on a leg. It keeps the leg open, and the reply says how many bytes the
/// host may send.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Report {
    pub subject: MemberName,
    pub leg: Leg,
    /// Tells this transfer from another that presents the same grant.
    pub stream: [u8; 16],
    /// Rises with each report, so that a late one changes nothing.
    pub serial: u64,
    pub sent: u64,
    /// The fewest cleared bytes with which the host can go on.
    pub needs: u64,
    pub wants: u64,
    /// The ongoing conditions on mutable attributes, as they stand now.
    pub guards: Vec<Term>,
    pub is_last: bool,
}

impl Report {
    /// Ends a leg that has moved nothing.
    pub fn giving_up(subject: MemberName, leg: Leg) -> Self {
        Self {
            subject,
            leg,
            stream: leg.id,
            serial: 0,
            sent: 0,
            needs: 0,
            wants: 0,
            guards: Vec::new(),
            is_last: true,
        }
    }
}

/// The bytes that a leg may have sent in all. If its host dies, this is what is charged.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Cleared(pub u64);

/// An owner takes the write lock of its own shared item. The reply is the last version number used.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lock {
    pub item: ItemName,
    pub leg: Leg,
}

/// An owner has a new version recorded and sealed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Declare {
    pub manifest: Signed<Manifest>,
    pub sanitised: bool,
    /// Its lock, if the item is shared.
    pub leg: Option<Leg>,
}

/// A host that has a writer's version on disk makes it the item's newest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Commit {
    pub manifest: Signed<Manifest>,
    pub writer: CredentialChain,
    pub leg: Leg,
}

/// A member meets, for now, every `keep` clause with this name.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Confirm {
    pub name: String,
}

/// Whose mutable attribute it is.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Whose {
    Member(MemberName),
    Item(ItemName),
}

/// An author changes one of its own mutable attributes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Adjust {
    /// Makes a retry count once.
    pub id: [u8; 16],
    pub whose: Whose,
    pub name: String,
    pub initial: i64,
    pub change: Change,
}

/// Asks for the calling member's own usage, and the usage under its rules.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Statement;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Line {
    Meter {
        rulebook: Rulebook,
        clause: String,
        group: String,
        unit: Unit,
        used: u64,
        most: u64,
        until: Time,
    },
    Running {
        subject: MemberName,
        item: ItemName,
        since: Time,
        sent: u64,
    },
    Attribute {
        author: MemberName,
        whose: Whose,
        name: String,
        value: i64,
    },
    Accepted {
        subject: MemberName,
        acceptance: Signed<Acceptance>,
    },
    Wall(Wall),
}

/// What a subject has read and may not read; or what a dataset holds and may not hold.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Wall {
    pub inside: Datasets,
    pub barred: Datasets,
}

/// Puts an operation to the ledger's leader.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Transact {
    pub op: Op,
    /// The network policy that the caller knows. A leader that is behind decides nothing.
    pub policy_version: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Transacted {
    Done(Result<Outcome, Error>),
    NotLeader(Option<Key>),
}

/// Each is checked and recorded in one step, and is safe to repeat.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Op {
    Open(Box<Open>),
    Report {
        host: Key,
        report: Box<Report>,
    },
    Write(Box<Write>),
    /// Records that a host takes a replica, unless it holds or has read a competitor's data.
    Store {
        host: MemberName,
        taint: Taint,
    },
    /// Asks which of these hosts a wall bars from storing the data.
    MayStore {
        hosts: Vec<MemberName>,
        taint: Taint,
    },
    Confirm {
        subject: MemberName,
        name: String,
    },
    Adjust {
        author: MemberName,
        adjust: Adjust,
    },
    Statement(MemberName),
    Walls,
    Health,
    Card(Box<CardOrder>),
    /// The state of an organisation's cards and credentials, where it changed after this serial.
    Bulletins {
        org: Label,
        after: u64,
    },
    /// The loans of each token that touch this span of time.
    Loans {
        tokens: Vec<Token>,
        span: RangeInclusive<Time>,
    },
    /// Keeps the head of a supernode's audit trail where that supernode cannot rewrite it.
    Witness(Signed<crate::audit::Head>),
    /// Every head that is kept for this supernode.
    Witnessed(Key),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Open {
    pub subject: MemberName,
    pub leg: Leg,
    /// Whose reports count.
    pub host: Key,
    pub item: ItemName,
    pub mode: Mode,
    pub taint: Taint,
    pub terms: Vec<Term>,
    pub acceptances: Vec<Signed<Acceptance>>,
    pub duties: Option<Duties>,
    /// Decide, and record nothing.
    pub is_dry_run: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Mode {
    Read {
        blob: BlobId,
        size: u64,
    },
    /// Takes the item's lock. The owner's record covers the versions up to `signed_in`.
    Write {
        signed_in: u64,
        /// For a put, the size that its clauses were worked out for.
        size: Option<u64>,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Write {
    pub writer: MemberName,
    pub manifest: Signed<Manifest>,
    /// What the version before it held.
    pub prior: Taint,
    pub sanitised: bool,
    /// The lock that it is written under, and who reports on that.
    pub lock: Option<(Leg, Key)>,
    /// For another member's version: its credential chain, and the host that has the bytes.
    pub put: Option<(CredentialChain, MemberName)>,
}

/// Another member's version, as the ledger keeps it until the owner has signed it in.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Written {
    pub manifest: Signed<Manifest>,
    pub writer: CredentialChain,
    pub allied: Datasets,
}

/// The newest state of a shared item.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Head {
    pub last_version: u64,
    pub written: Vec<Written>,
}

/// A version that its owner declared free of its datasets' information.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sanitised {
    pub item: ItemName,
    pub version: u64,
    pub time: Time,
    pub cleared: Datasets,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AllWalls {
    pub subjects: BTreeMap<MemberName, Wall>,
    pub datasets: BTreeMap<String, Wall>,
    pub sanitised: Vec<Sanitised>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Health {
    pub leader: Key,
    pub voters: BTreeSet<Key>,
    pub rows: u64,
    /// Entries in the leader's log, which snapshots keep bounded.
    pub log_entries: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Outcome {
    Done,
    Locked(Head),
    Cleared(Cleared),
    /// The leg has been ended, for this reason.
    Stopped(Error),
    Written(Datasets),
    Refusals(Vec<(MemberName, String)>),
    Value(i64),
    Lines(Vec<Line>),
    Walls(AllWalls),
    Health(Health),
    Bulletins(Vec<Bulletin>),
    Loans(BTreeMap<Token, Vec<Loan>>),
    Heads(Vec<Signed<crate::audit::Head>>),
}

/// A message of `openraft` 0.9's, between voters.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Consensus(#[serde(with = "serde_bytes")] pub Vec<u8>);
