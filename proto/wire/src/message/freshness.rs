//! Calls by which members find out who is behind, and whom a change has not reached.

use serde::{Deserialize, Serialize};

use super::{Announce, Announced, Heartbeat, MAX_SUCCESSIONS, Poke, Pulse, Supersedes};
use crate::{
    Attachment, Claim, ItemName, Key, Label, Listing, MemberName, Notice, Signed, Succession, codec,
};

/// The most items that one [`Concern`] names.
pub const MAX_CONCERNED: usize = 512;
/// The most notices in one [`Remind`].
pub const MAX_REMINDERS: usize = 256;

/// A node asks where the network last saw its key. It signs a new attachment each time that it
/// starts, so a later one than it remembers means that its folder has gone back, or has a twin.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Whereabouts {
    /// The caller's key, or its former one.
    pub of: Key,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LastSeen {
    pub attachment: Option<Signed<Attachment>>,
    /// Of the supernode that the attachment names, if that is another. The caller may not know it.
    pub listing: Option<Listing>,
    /// Whether a daemon with that key is attached to the answering supernode now.
    pub is_live: bool,
    /// The last of that key's changes that the answering supernode has.
    pub announced: u64,
}

/// [`Heartbeat`], with the serial of the session's attachment. It is refused once the key has signed
/// a later one.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HeartbeatV2 {
    pub heartbeat: Heartbeat,
    pub serial: u64,
}

/// A node asks a supernode that used to manage it for its policy as it was then.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FormerPolicy;

/// A node hands its supernode what it has not found in that supernode's log.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Remind {
    #[serde(deserialize_with = "codec::at_most::<MAX_REMINDERS, Notice, _, _>")]
    pub notices: Vec<Notice>,
    #[serde(deserialize_with = "codec::at_most::<MAX_SUCCESSIONS, Signed<Succession>, _, _>")]
    pub successions: Vec<Signed<Succession>>,
}

/// [`Announce`], answered as soon as the changes are durable. [`Spread`] waits for the other members.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AnnounceV2 {
    pub announce: Announce,
}

/// An owner waits until its items' records are in force. The reply names those concerned who have
/// not acknowledged them.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Spread {
    #[serde(deserialize_with = "codec::at_most::<MAX_CONCERNED, ItemName, _, _>")]
    pub items: Vec<ItemName>,
}

/// Which nodes a change concerns.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Concern {
    Everyone,
    HoldersOf(
        #[serde(deserialize_with = "codec::at_most::<MAX_CONCERNED, ItemName, _, _>")]
        Vec<ItemName>,
    ),
}

/// [`Poke`], answered with the receiver's own nodes that are concerned and have not acknowledged.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PokeV2 {
    pub concern: Concern,
}

/// Signed by the root: the supernode `from` is about to stop vouching for `org`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HandOver {
    pub from: Key,
    /// That of its present certificate, so that the order cannot be used again later.
    pub serial: u64,
    pub org: Label,
}

impl Claim for HandOver {
    const PURPOSE: &'static str = "hand-over";
}

/// Has a supernode sign afresh the credentials and cards that are being handed over.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Adopt {
    pub order: Signed<HandOver>,
}

constructors! {
    Whereabouts { of: Key }
    LastSeen { attachment: Option<Signed<Attachment>>, listing: Option<Listing>, is_live: bool, announced: u64 }
    HeartbeatV2 { heartbeat: Heartbeat, serial: u64 }
    Remind { notices: Vec<Notice>, successions: Vec<Signed<Succession>> }
    AnnounceV2 { announce: Announce }
    Spread { items: Vec<ItemName> }
    PokeV2 { concern: Concern }
    HandOver { from: Key, serial: u64, org: Label }
    Adopt { order: Signed<HandOver> }
}

impl Supersedes for HeartbeatV2 {
    type Earlier = Heartbeat;

    fn into_earlier(self) -> Heartbeat {
        self.heartbeat
    }

    fn from_earlier(pulse: Pulse) -> Pulse {
        pulse
    }
}

impl Supersedes for AnnounceV2 {
    type Earlier = Announce;

    fn into_earlier(self) -> Announce {
        self.announce
    }

    fn from_earlier(announced: Announced) -> Announced {
        announced
    }
}

impl Supersedes for PokeV2 {
    type Earlier = Poke;

    fn into_earlier(self) -> Poke {
        Poke
    }

    fn from_earlier((): ()) -> Vec<MemberName> {
        Vec::new()
    }
}
