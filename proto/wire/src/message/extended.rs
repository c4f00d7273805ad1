//! Calls that were added after the first release.
//!
//! One travels as a tag that no [`Request`] has, and then an [`Envelope`]. Its reply is a
//! `Result<Envelope>`. A member that does not know the call answers that it is malformed, so the
//! caller learns in one round trip that it must do without. A new protocol id could not tell it
//! that: libp2p negotiates lazily, so an unknown id looks like a broken stream.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{
    Adopt, AnnounceV2, Announced, Attach, Attached, Call, CheckRoles, Colleague, ColleaguePage,
    ConfirmAs, Cursor, FetchPart, FindPart, FollowUp, FormerPolicy, FoundPart, HeartbeatV2,
    Identify, LastSeen, Line, ListColleagues, ListNames, Meet, Met, MisspeltRole, NamePage,
    NoticePage, OwnersCopies, Page, PokeV2, PreVote, Pulse, ReadClock, ReadOwn, RecallFormer,
    Remind, Request, Reseal, Sequel, Spread, StatementAs, Updates, UploadV2, Whereabouts,
};
use super::{AnswerV2, AskV2, DeliverV2, FileNames, GatheredV2, InquiryV2, WantedNames};
use crate::{
    BlobId, CredentialChain, Dossier, Envelope, Error, ErrorKind, ItemName, MemberName, NodePolicy,
    ReleaseInfo, Result, Sealed, Signed, Time, codec,
};

/// The highest variant number that takes one byte.
const TAG: u8 = 250;
/// The first release's words for a request that it cannot decode.
const NOT_UNDERSTOOD: &str = "the data is malformed or comes from a newer phera";

pub trait ExtendedCall: Serialize + DeserializeOwned {
    const KIND: &'static str;
    type Reply: Serialize + DeserializeOwned;
}

/// A call that takes over from one of the first release, which is made if the peer lacks it.
pub trait Supersedes: ExtendedCall {
    type Earlier: Call;

    fn into_earlier(self) -> Self::Earlier;

    fn from_earlier(reply: <Self::Earlier as Call>::Reply) -> Self::Reply;
}

macro_rules! calls {
    ($($kind:literal: $call:ident -> $reply:ty,)*) => {
        #[derive(Clone, Debug)]
        #[non_exhaustive]
        pub enum ExtendedRequest {
            $($call(Box<$call>),)*
        }

        impl ExtendedRequest {
            fn open(envelope: &Envelope) -> Result<Self> {
                match envelope.kind() {
                    $($kind => envelope.open().map(Self::$call),)*
                    _ => Err(unknown_call()),
                }
            }
        }

        $(impl ExtendedCall for $call {
            const KIND: &'static str = $kind;
            type Reply = $reply;
        })*
    };
}

calls! {
    // To any member.
    "hello": Hello -> Arc<ReleaseInfo>,
    // To a supernode, from anyone.
    "read clock": ReadClock -> Time,
    // To a supernode, from a node.
    "attach": AttachV2 -> AttachedV2,
    "updates": UpdatesV2 -> NoticePage,
    "read own": ReadOwn -> (),
    "confirm": ConfirmAs -> (),
    "statement": StatementAs -> Vec<Line>,
    "whereabouts": Whereabouts -> LastSeen,
    "heartbeat": HeartbeatV2 -> Pulse,
    "former policy": FormerPolicy -> Option<Signed<NodePolicy>>,
    "remind": Remind -> (),
    "inquiry": InquiryV2 -> GatheredV2,
    "wanted names": WantedNames -> Vec<(ItemName, BlobId)>,
    "file names": FileNames -> bool,
    "announce": AnnounceV2 -> Announced,
    "spread": Spread -> Vec<MemberName>,
    "follow up": FollowUp -> Sequel,
    "recall former": RecallFormer -> Vec<Dossier>,
    "identify": Identify -> Vec<Dossier>,
    "owner's copies": OwnersCopies -> Option<Vec<BlobId>>,
    "reseal": Reseal -> Sealed,
    "colleague": Colleague -> Result<CredentialChain>,
    "check roles": CheckRoles -> Vec<MisspeltRole>,
    "list names": ListNames -> NamePage,
    "list colleagues": ListColleagues -> ColleaguePage,
    // Between supernodes.
    "meet": MeetV2 -> MetV2,
    "poke": PokeV2 -> Vec<MemberName>,
    "ask": AskV2 -> AnswerV2,
    "deliver": DeliverV2 -> (),
    "adopt": Adopt -> (),
    "pre-vote": PreVote -> bool,
    // Between nodes.
    "find part": FindPart -> Result<FoundPart>,
    "fetch part": FetchPart -> (),
    "upload": UploadV2 -> u32,
}

/// The first frame of a stream.
#[derive(Clone, Debug)]
pub enum Incoming {
    Released(Request),
    Extended(ExtendedRequest),
}

impl Incoming {
    pub fn decode(frame: &[u8]) -> Result<Self> {
        match frame {
            [TAG, rest @ ..] => ExtendedRequest::open(&codec::decode(rest)?).map(Self::Extended),
            _ => codec::decode(frame).map(Self::Released),
        }
    }

    /// The frame that carries an extended call.
    pub fn encode_extended(call: &Envelope) -> Vec<u8> {
        codec::encode(&(TAG, call))
    }
}

/// The answer to an extended call that this member does not take.
pub fn unknown_call() -> Error {
    Error::bad_input(format_args!("{NOT_UNDERSTOOD} (the call is unknown here)"))
}

/// Whether a peer's answer means that it lacks the call.
pub fn is_unknown_call(answer: &Error) -> bool {
    answer.kind == ErrorKind::BadInput && answer.message.starts_with(NOT_UNDERSTOOD)
}

/// Asks which release a member runs.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Hello;

/// [`Attach`], with the node's release.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AttachV2 {
    pub attach: Attach,
    pub release: Arc<ReleaseInfo>,
}

/// [`Attached`], with the supernode's release.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AttachedV2 {
    pub attached: Attached,
    pub release: Arc<ReleaseInfo>,
}

/// [`Updates`], with the node's release.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UpdatesV2 {
    pub cursor: Cursor,
    pub release: Arc<ReleaseInfo>,
}

/// [`Meet`], with the caller's release.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MeetV2 {
    pub meet: Meet,
    pub release: Arc<ReleaseInfo>,
}

/// [`Met`], with the answerer's release.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MetV2 {
    pub page: NoticePage,
    pub hosts_generation: u64,
    pub release: Arc<ReleaseInfo>,
}

impl AttachV2 {
    pub fn new(attach: Attach) -> Self {
        let release = ReleaseInfo::current().clone();
        Self { attach, release }
    }
}

impl AttachedV2 {
    pub fn new(attached: Attached) -> Self {
        let release = ReleaseInfo::current().clone();
        Self { attached, release }
    }
}

impl UpdatesV2 {
    pub fn new(cursor: Cursor) -> Self {
        let release = ReleaseInfo::current().clone();
        Self { cursor, release }
    }
}

impl MeetV2 {
    pub fn new(meet: Meet) -> Self {
        let release = ReleaseInfo::current().clone();
        Self { meet, release }
    }
}

impl MetV2 {
    pub fn new(page: NoticePage, hosts_generation: u64) -> Self {
        Self {
            page,
            hosts_generation,
            release: ReleaseInfo::current().clone(),
        }
    }
}

impl Supersedes for AttachV2 {
    type Earlier = Attach;

    fn into_earlier(self) -> Attach {
        self.attach
    }

    fn from_earlier(attached: Attached) -> AttachedV2 {
        let release = ReleaseInfo::first().clone();
        AttachedV2 { attached, release }
    }
}

impl Supersedes for UpdatesV2 {
    type Earlier = Updates;

    fn into_earlier(self) -> Updates {
        Updates {
            cursor: self.cursor,
        }
    }

    fn from_earlier(page: Page) -> NoticePage {
        page.into()
    }
}

impl Supersedes for MeetV2 {
    type Earlier = Meet;

    fn into_earlier(self) -> Meet {
        self.meet
    }

    fn from_earlier(met: Met) -> MetV2 {
        MetV2 {
            page: met.page.into(),
            hosts_generation: met.hosts_generation,
            release: ReleaseInfo::first().clone(),
        }
    }
}
