//! Questions that go to every supernode, and their answers.

use std::fmt;

use phera_policy::{Block, Policy, Request};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Survey;
use crate::{
    Acceptance, Acting, Attrs, Claim, CredentialChain, Digest, Dossier, Error, Grant, ItemName,
    Key, Leg, Manifest, MemberName, NodePolicy, RedactedManifest, Resources, Result, Signed, Time,
    ViewReceipt,
};

pub const MAX_HITS_A_PAGE: u32 = 250;
pub const MAX_SEARCH_BYTES: usize = 4096;

/// Signed by the asker, so that no supernode can look around in a member's name.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Query {
    pub nonce: [u8; 16],
    /// The supernode that collects the answers. They go nowhere else.
    pub via: Key,
    pub asked: Time,
    /// The asker's own policy, if it has a `sources` block.
    pub sources: Option<NodePolicy>,
    pub acting: Acting,
    pub question: Question,
}

impl Claim for Query {
    const PURPOSE: &'static str = "query";
    const MAX_BYTES: usize = 7 << 20;
}

/// A query and who asks it. This is what the gossip carries.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Inquiry {
    pub query: Signed<Query>,
    /// Absent when the collecting supernode itself asks, which it does only for a survey.
    pub asker: Option<CredentialChain>,
}

impl Inquiry {
    /// A hash, so that nobody can choose the id of another's query and receive its answers.
    pub fn id(&self) -> Digest {
        Digest::of("phera/1/inquiry", &self.query)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Question {
    Search(Search),
    Locate(Locate),
    /// Who holds this item, and who could?
    Survey(Dossier),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Search {
    pub words: Vec<String>,
    pub filter: Option<String>,
    /// Hits come in the order of their names, starting after this one.
    pub after: Option<ItemName>,
    pub limit: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Locate {
    pub item: ItemName,
    /// The newest, if absent.
    pub version: Option<u64>,
    pub purpose: Purpose,
    pub hosts: HostChoice,
    pub stage: Stage,
}

impl Locate {
    /// Whether it asks for a grant to [find a part](super::FindPart).
    pub fn is_rehearsal(&self) -> bool {
        self.purpose == Purpose::Explain && matches!(self.stage, Stage::Opening { .. })
    }

    /// Whether that part is a listing, the only one whose length the asker knows beforehand.
    pub fn is_rehearsal_of_listing(&self) -> bool {
        self.is_rehearsal() && matches!(self.stage, Stage::Opening { leg, .. } if leg.bytes > 0)
    }
}

/// How far a use has come.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub enum Stage {
    /// A use that needs the ledger is offered without a grant, and nothing is recorded.
    #[default]
    Looking,
    /// Record this use, at the one host that is chosen.
    Opening {
        leg: Leg,
        acceptances: Vec<Signed<Acceptance>>,
        /// For a view, the host's receipt, which gives its size.
        rendition: Option<Signed<ViewReceipt>>,
    },
    /// Carry on the transfer that this grant is for.
    Renewing(Signed<Grant>),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Purpose {
    /// Decide as for a get, but sign nothing.
    Explain,
    Get,
    /// Fetch a replica, for a host with these figures.
    Copy(Resources),
    /// Write a version of this size after `base`, which is the newest that the writer knows.
    Put {
        size: u64,
        base: u64,
    },
}

/// The hosts for which the asker wants grants.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum HostChoice {
    Except(Vec<Key>),
    Only(Key),
}

impl HostChoice {
    pub fn includes(&self, host: Key) -> bool {
        match self {
            Self::Except(hosts) => !hosts.contains(&host),
            Self::Only(only) => *only == host,
        }
    }
}

/// Puts an inquiry to one supernode directly, when it is too large for the gossip or got lost there.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ask(pub Inquiry);

/// Carries the answer to a gossiped inquiry straight to the supernode that collects it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Deliver {
    pub id: Digest,
    pub answer: Result<Answer>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[expect(
    clippy::large_enum_variant,
    reason = "a message is made once, and never kept in bulk"
)]
pub enum Answer {
    Hits {
        hits: Vec<Hit>,
        more: bool,
    },
    /// `None` both for an item that is absent and for one that is hidden.
    Located(Option<Finding>),
    Surveyed(Survey),
}

/// The answers of all supernodes, merged.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Gathered {
    pub answer: Answer,
    /// The supernodes whose answers are missing.
    pub silent: Vec<MemberName>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hit {
    pub item: ItemName,
    pub version: u64,
    pub size: u64,
    pub folder: bool,
    pub attrs: Attrs,
    pub hosts: Vec<MemberName>,
}

/// What an asker who may list an item learns of it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Finding {
    pub revision: u64,
    /// The version that `hosts` and `offers` are about; absent if the one asked for is not kept.
    pub version: Option<u64>,
    pub folder: bool,
    pub versions: Vec<VersionSummary>,
    pub wanted: u32,
    pub hosts: Vec<HostVerdict>,
    pub offers: Vec<Offer>,
    pub shared: bool,
    /// The texts that its rules ask the asker to accept.
    pub terms: Vec<TermsOfUse>,
    /// Sent while the version is one that the owner has not signed, so that the reader can see for
    /// itself that the owner's policy let its writer write.
    pub proof: Option<Dossier>,
    /// Why the ledger did not let the use be opened.
    pub refusal: Option<Error>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TermsOfUse {
    pub author: MemberName,
    pub name: String,
    pub text: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct VersionSummary {
    pub version: u64,
    pub size: u64,
    pub published: Time,
    pub writer: Option<MemberName>,
}

/// How a request fares at one host of the item.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct HostVerdict {
    pub host: MemberName,
    /// Whether the host is online and has the version.
    pub available: bool,
    pub rulings: Vec<Ruling>,
    /// Whether it would send only a view.
    pub view: bool,
}

impl HostVerdict {
    pub fn refusal(&self) -> Option<&Ruling> {
        self.rulings.iter().find(|ruling| !ruling.permits)
    }
}

/// What one block decided. It names the rule and never quotes it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Ruling {
    pub block: String,
    pub permits: bool,
    pub decision: String,
    pub rule: Option<String>,
}

impl Ruling {
    pub fn of(block: Block, policy: &Policy, request: &Request<'_>) -> Self {
        let outcome = policy.evaluate(request);
        Self {
            block: block.to_string(),
            permits: outcome.permits(),
            decision: outcome.decision.to_string(),
            rule: outcome
                .rule
                .map(|rule| rule.to_string().chars().take(200).collect()),
        }
    }

    /// A refusal by a usage clause or a wall, which has words of its own.
    pub fn of_usage(refusal: &Error) -> Self {
        Self {
            block: "usage".into(),
            permits: false,
            decision: "refused".into(),
            rule: Some(refusal.message.clone()),
        }
    }

    /// The refusal of a host whose release cannot enforce the item's policy.
    pub fn of_release(refusal: &Error) -> Self {
        Self {
            block: "release".into(),
            ..Self::of_usage(refusal)
        }
    }

    /// The refusal of a put by someone who sees only a view.
    pub fn of_view() -> Self {
        Self {
            block: "view".into(),
            ..Self::of_usage(&Error::denied(
                "you see only part of it, and a put replaces the whole",
            ))
        }
    }

    /// The ruling of `policy` if it refuses. The usual case, a permit, skips the explanation.
    pub fn refusal(block: Block, policy: &Policy, request: &Request<'_>) -> Option<Self> {
        (!policy.permits(request)).then(|| Self::of(block, policy, request))
    }
}

impl fmt::Display for Ruling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let block = &self.block;
        let rule = self.rule.as_deref().unwrap_or("the block as a whole");
        match (self.permits, self.decision.as_str()) {
            (true, _) => write!(f, "{block}: permitted by {rule}"),
            (_, "deny") => write!(f, "{block}: denied by {rule}"),
            (_, "refused") => f.write_str(rule),
            (_, "not-applicable") => write!(f, "{block}: no rule permits it"),
            (_, "permit") => write!(
                f,
                "{block}: {rule} sets an obligation that phera cannot meet"
            ),
            _ => write!(
                f,
                "{block}: {rule} cannot be decided, as when an attribute is missing or of another type"
            ),
        }
    }
}

/// A host that will serve the asker, with all that the asker needs to check it and reach it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Offer {
    pub host: CredentialChain,
    pub resources: Resources,
    pub addresses: Vec<String>,
    pub content: Content,
    pub owner: CredentialChain,
    /// Absent while the use needs the ledger and has not been opened.
    pub grant: Option<Signed<Grant>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Content {
    Whole(Signed<Manifest>),
    View(Box<RedactedManifest>),
}
