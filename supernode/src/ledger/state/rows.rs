//! The rows of the ledger's state, in format 1.
//!
//! A member in a key is a *name*, which follows a change of key and binds whoever has it next. Where
//! a row says that it is a *person's*, see [`Person`](super::known::Person).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use phera_policy::roles::RoleSet;
use phera_policy::usage::{Bearer, Counter, Unit, Variable};
use phera_wire::message::{Head, Mode, Sanitised, Whose};
use phera_wire::{
    Acceptance, Borrower, Bulletin, CardPapers, CardState, Datasets, Digest, Error, ItemName, Key,
    Label, Leg, Loan, MemberName, Rulebook, Signed, Taint, Term, Time, Token, audit,
};
use serde::{Deserialize, Serialize};

/// Names a row, and fixes the type of its value.
pub(super) trait RowKey: Clone + Into<AnyKey> {
    type Value: Clone;

    fn wrap(value: Self::Value) -> Row;
    fn unwrap(row: &Row) -> Option<&Self::Value>;
    fn from_any(key: &AnyKey) -> Option<&Self>;
}

macro_rules! rows {
    ($($(#[$about:meta])* $key:ident { $($field:ident: $kind:ty),* } => $value:ty;)*) => {
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        pub(super) enum AnyKey { $($key($key),)* }

        #[derive(Clone, Debug, Serialize, Deserialize)]
        pub(super) enum Row { $($key(Box<$value>),)* }

        $(
            $(#[$about])*
            #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
            pub(super) struct $key { $(pub(super) $field: $kind,)* }

            impl From<$key> for AnyKey {
                fn from(key: $key) -> Self {
                    Self::$key(key)
                }
            }

            impl RowKey for $key {
                type Value = $value;

                fn wrap(value: $value) -> Row {
                    Row::$key(Box::new(value))
                }

                fn unwrap(row: &Row) -> Option<&$value> {
                    if let Row::$key(value) = row { Some(value) } else { None }
                }

                fn from_any(key: &AnyKey) -> Option<&Self> {
                    if let AnyKey::$key(key) = key { Some(key) } else { None }
                }
            }
        )*
    };
}

rows! {
    UsageOf { subject: MemberName, id: [u8; 16] } => Usage;
    MeterOf { rulebook: Rulebook, counter: Counter, from: Time } => Meter;
    /// That a person has drawn on a meter, and so may see it until this time.
    MeterUser { subject: MemberName, meter: MeterOf } => Time;
    /// Oldest first.
    SeatsOf { rulebook: Rulebook, counter: Counter } => Vec<UsageOf>;
    /// A mutable attribute. Its key includes the policy's author, so that nobody's attribute can
    /// shadow another's.
    AttributeOf { author: MemberName, whose: Whose, name: String } => i64;
    /// A person's, through `text`.
    AcceptanceOf { author: MemberName, subject: MemberName, name: String, text: Digest } => Signed<Acceptance>;
    /// A person's.
    ConfirmationsOf { subject: MemberName } => BTreeMap<String, Time>;
    /// An adjustment that has been made, with its result and when it can be forgotten.
    AdjustmentOf { author: MemberName, id: [u8; 16] } => (i64, Time);
    /// By name, so that a wall follows its member through a change of key or supernode.
    SubjectWallOf { subject: MemberName } => SubjectWall;
    /// The other datasets that have been written into it.
    DatasetWallOf { dataset: String } => Datasets;
    SanitisedOf { item: ItemName, version: u64 } => Sanitised;
    HeadOf { item: ItemName } => Head;
    LockOf { item: ItemName } => UsageOf;
    /// The separated roles that each of a member's uses has active. Uses that have ended are
    /// removed when the next one opens.
    DutiesOf { subject: MemberName } => Vec<(UsageOf, RoleSet)>;
    CardOf { name: MemberName } => StoredCard;
    BorrowerOf { member: MemberName } => Borrowings;
    /// The number of a token's newest loan. They count from 1.
    HistoryOf { token: Token } => u64;
    LoanOf { token: Token, number: u64 } => Loan;
    CardIndexOf { org: Label } => CardIndex;
    /// An order that has been carried out, with its result and when it can be forgotten.
    CardOrderOf { id: [u8; 16] } => (Vec<Bulletin>, Time);
    CheckpointDays { supernode: Key } => BTreeSet<i64>;
    /// The first head of each hour of that day.
    CheckpointsOf { supernode: Key, day: i64 } => BTreeMap<i64, Signed<audit::Head>>;
}

impl AnyKey {
    /// The member whose cap on rows this one counts against.
    pub(super) fn payer(&self) -> Option<&MemberName> {
        match self {
            Self::UsageOf(UsageOf { subject, .. }) | Self::MeterUser(MeterUser { subject, .. }) => {
                Some(subject)
            }
            Self::LoanOf(loan) => Some(loan.token.name()),
            Self::AcceptanceOf(accepted) => Some(&accepted.subject),
            Self::AttributeOf(AttributeOf { author, .. })
            | Self::AdjustmentOf(AdjustmentOf { author, .. }) => Some(author),
            Self::SanitisedOf(SanitisedOf { item, .. }) | Self::HeadOf(HeadOf { item }) => {
                Some(item.owner())
            }
            _ => None,
        }
    }

    /// For a meter that lapses at `deadline`, about the length of its period. It is kept until the
    /// clock has been steady for that long, or a clock that jumped ahead and back would refill it.
    pub(super) fn period(&self, deadline: Time) -> Duration {
        match self {
            Self::MeterOf(meter) | Self::MeterUser(MeterUser { meter, .. }) => {
                deadline.since(meter.from)
            }
            _ => Duration::ZERO,
        }
    }
}

impl Row {
    pub(super) fn is_running(&self) -> bool {
        matches!(self, Self::UsageOf(usage) if usage.open.is_some())
    }

    /// When it expires, if it does so by itself.
    pub(super) fn deadline(&self) -> Option<Time> {
        match self {
            Self::UsageOf(usage) => Some(usage.deadline),
            Self::MeterOf(meter) => Some(meter.forget_at()),
            Self::MeterUser(until) => Some(**until),
            Self::AdjustmentOf(made) => Some(made.1),
            Self::CardOrderOf(made) => Some(made.1),
            _ => None,
        }
    }
}

/// One use of one item.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Usage {
    pub(super) item: ItemName,
    pub(super) mode: Mode,
    pub(super) began: Time,
    /// The clauses that it has met, by their fingerprints.
    pub(super) paid: BTreeMap<Rulebook, BTreeSet<Digest>>,
    /// Bytes and time over the legs that have ended.
    pub(super) sent: u64,
    pub(super) millis: u64,
    pub(super) open: Option<OpenLeg>,
    pub(super) last_leg: [u8; 16],
    /// Why it was stopped, if it was. It cannot then be carried on.
    pub(super) stopped: Option<Error>,
    /// When its open leg lapses, or else when it is forgotten.
    pub(super) deadline: Time,
}

/// The part of a use that is running now, at one host. A use that breaks off and resumes has
/// several legs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct OpenLeg {
    pub(super) leg: Leg,
    pub(super) host: Key,
    pub(super) stream: Option<[u8; 16]>,
    pub(super) serial: u64,
    pub(super) opened: Time,
    pub(super) sent: u64,
    pub(super) cleared: u64,
    pub(super) taint: Taint,
    /// Where `leg.bytes` are reserved.
    pub(super) meters: Vec<MeterOf>,
    pub(super) seats: Vec<SeatsOf>,
    /// The clauses that go on applying, each with how often this leg has made its update.
    pub(super) ongoing: Vec<(Term, u64)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Meter {
    pub(super) used: u64,
    pub(super) most: u64,
    pub(super) unit: Unit,
    pub(super) until: Time,
    pub(super) clause: String,
}

impl Meter {
    /// A supernode whose clock is behind may still charge a period that has just ended.
    fn forget_at(&self) -> Time {
        self.until + 4 * phera_wire::CLOCK_TOLERANCE
    }
}

/// The datasets inside a member's wall. Those that it is barred from are worked out from the
/// conflicts in force, so a new conflict applies to what it read earlier.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct SubjectWall {
    pub(super) granted: Datasets,
    /// What it has published or hosted, which bears only on what else it may host.
    pub(super) stored: Datasets,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct StoredCard {
    pub(super) papers: CardPapers,
    pub(super) state: CardState,
    pub(super) borrower: Option<Borrower>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Borrowings {
    /// Those that it has now.
    pub(super) cards: BTreeSet<MemberName>,
    /// The cards on whose account its own credential is suspended.
    pub(super) suspended_by: BTreeSet<MemberName>,
}

/// An organisation's cards and once-suspended credentials, each with the serial of its last change.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct CardIndex {
    pub(super) last: u64,
    pub(super) serials: BTreeMap<Token, u64>,
}

pub(super) fn adjustment(author: &MemberName, purpose: &str, id: &impl Serialize) -> AdjustmentOf {
    let digest = Digest::of(purpose, id);
    AdjustmentOf {
        author: author.clone(),
        id: std::array::from_fn(|at| digest.0[at]),
    }
}

pub(super) fn attribute(
    subject: &MemberName,
    item: &ItemName,
    term: &Term,
    variable: &Variable,
) -> AttributeOf {
    let whose = match variable.of {
        Bearer::Subject => Whose::Member(subject.clone()),
        Bearer::Item => Whose::Item(item.clone()),
    };
    AttributeOf {
        author: term.rulebook.author.clone(),
        whose,
        name: variable.name.clone(),
    }
}
