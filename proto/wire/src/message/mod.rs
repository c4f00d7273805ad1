//! What members say to each other. A stream opens with one [`Request`], which is answered by one
//! `Result<Reply>`; [`Fetch`], [`Upload`], [`Render`] and [`Assign`] then keep the stream for
//! their own frames. `Request` is frozen, and later calls are [`ExtendedRequest`]s.

/// A `new` for each struct that other crates cannot write out, since it may gain fields.
macro_rules! constructors {
    ($($name:ident { $($field:ident: $kind:ty),* })*) => {$(
        impl $name {
            pub fn new($($field: $kind),*) -> Self {
                Self { $($field),* }
            }
        }
    )*};
}

mod audit;
mod cards;
mod colleagues;
mod custody;
mod extended;
mod file_names;
mod freshness;
mod ledger;
mod membership;
mod notice_page;
mod paths;
mod placement;
mod query;
mod search;
mod transfer;
mod uses;

pub use audit::*;
pub use cards::*;
pub use colleagues::*;
pub use custody::*;
pub use extended::*;
pub use file_names::*;
pub use freshness::*;
pub use ledger::*;
pub use membership::*;
pub use notice_page::*;
pub use paths::*;
pub use placement::*;
pub use query::*;
pub use search::*;
pub use transfer::*;
pub use uses::*;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Bundle, CredentialChain, Dossier, OfflineTable, Sealed, Signed};

/// The libp2p protocol. Its number rises only for a change that an envelope cannot carry.
pub const PROTOCOL: &str = "/phera/1";
/// The largest frame from a member that may send policies and records.
pub const MAX_FRAME: usize = 8 << 20;
/// The largest frame from anyone else.
pub const MAX_STRANGER_FRAME: usize = 64 << 10;
/// A page of notices or holdings closes once it passes this size, and so always fits a frame.
pub const PAGE_BYTES: usize = 1 << 20;

/// A request with a known type of reply.
pub trait Call: Into<Request> {
    type Reply: Serialize + DeserializeOwned;
}

macro_rules! calls {
    ($($call:ident -> $reply:ty,)*) => {
        #[derive(Clone, Debug, Serialize, Deserialize)]
        pub enum Request {
            $($call(Box<$call>),)*
        }

        $(
            impl From<$call> for Request {
                fn from(call: $call) -> Self {
                    Self::$call(Box::new(call))
                }
            }

            impl Call for $call {
                type Reply = $reply;
            }
        )*
    };
}

calls! {
    // To a supernode, from a node or from whoever is joining.
    Enrol -> Enrolled,
    Renew -> CredentialChain,
    Probe -> Load,
    Attach -> Attached,
    Announce -> Announced,
    Heartbeat -> Pulse,
    Updates -> Page,
    Inquiry -> Gathered,
    Tend -> Replication,
    // Between supernodes.
    Meet -> Met,
    Ask -> Answer,
    Deliver -> (),
    Order -> (),
    // From a supernode, to another or to a node that it manages.
    Poke -> (),
    Assign -> (),
    Release -> (),
    // Between nodes.
    Fetch -> (),
    Upload -> (),
    // To the ledger, from a node through its supernode.
    Report -> Cleared,
    Lock -> u64,
    Declare -> Sealed,
    Commit -> Dossier,
    Confirm -> (),
    Adjust -> i64,
    Statement -> Vec<Line>,
    // To and between the ledger's voters.
    Transact -> Transacted,
    Consensus -> serde_bytes::ByteBuf,
    // The audit trail.
    Deposit -> (),
    Collect -> (),
    LastDeposit -> Vec<crate::audit::Head>,
    ReadTrail -> TrailPage,
    // Serving with no supernode in reach.
    Tabulate -> Signed<OfflineTable>,
    Visit -> Offer,
    // To any supernode, from a node that was restored from a backup.
    Recall -> Recalled,
    // Schemas and views.
    Register -> (),
    GetSchema -> Signed<Bundle>,
    Render -> (),
}
