//! Moving an item's bytes from a host.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{Bundle, CredentialChain, Digest, Grant, ItemName, Manifest, Resources, Signed};

/// Bytes are verified, requested and resumed in groups of this size.
pub const GROUP_BYTES: u64 = 16 << 10;
/// The most groups in one [`Pull::Groups`] or [`Push::Piece`]: one mebibyte.
pub const MAX_GROUPS: u32 = 64;
/// A full piece with its proof.
pub const MAX_PIECE_FRAME: usize = (1 << 20) + (64 << 10);

/// Opens a transfer of the version that the grant names. After the reply the reader sends
/// [`Pull`] frames and the host `Result<Push>` frames, of which an error is the last.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fetch {
    pub grant: Signed<Grant>,
    pub passport: CredentialChain,
    /// The caller's figures, if it fetches a replica.
    pub as_host: Option<Resources>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Pull {
    Groups(Range<u32>),
    /// A fresh grant for the same transfer.
    Renew(Box<Fetch>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Push {
    /// The next of the requested groups, in the bao encoding, with their proof from the root.
    Piece {
        groups: Range<u32>,
        #[serde(with = "serde_bytes")]
        encoded: Vec<u8>,
    },
    /// The host is alive, though it has nothing to send yet.
    Waiting,
}

/// Writes a version to a host. After the reply the writer sends [`Push`] frames, in order, and the
/// host `Result<Option<Push>>` frames: `Waiting` to show life, and `None` once the version is
/// stored and recorded.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Upload {
    pub grant: Signed<Grant>,
    pub passport: CredentialChain,
    pub manifest: Signed<Manifest>,
}

/// Has a host make the view that the grant names. After the reply the host sends
/// `Result<Option<Signed<ViewReceipt>>>` frames: `None` as a keep-alive, and then the receipt.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Render {
    pub grant: Signed<Grant>,
    pub passport: CredentialChain,
}

/// An owner gives its supernode a schema, for the hosts of its instances.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Register(pub Signed<Bundle>);

/// A host asks its supernode for a bundle that an item's record names.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GetSchema {
    pub item: ItemName,
    pub bundle: Digest,
}
