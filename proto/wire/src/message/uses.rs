//! Calls that keep a command to one use: getting part of a folder, reading one's own item, and
//! dealing with the ledger through a card.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Fetch, Render};
use crate::{Acting, ByteRange, Digest, ItemName, Signed, ViewReceipt, codec};

/// The most runs of groups that describe a part. Beyond that, the gaps between them are filled.
pub const MAX_RUNS: usize = 4096;

/// Less than all of a version. A part of a folder item always comes with the folder's listing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Part {
    /// A folder's names, and none of its files. Only [`listing_terms`](crate::listing_terms) bind it.
    Listing,
    /// The file or folder at this path.
    Entry(#[serde(with = "serde_bytes")] Vec<u8>),
    /// Bytes of the file at this path, which is empty if the item is that file.
    Bytes(#[serde(with = "serde_bytes")] Vec<u8>, ByteRange),
}

impl Part {
    pub fn path(&self) -> Option<&[u8]> {
        match self {
            Self::Listing => None,
            Self::Entry(path) | Self::Bytes(path, _) => Some(path),
        }
    }

    pub fn range(&self) -> Option<ByteRange> {
        match self {
            Self::Listing | Self::Entry(_) => None,
            Self::Bytes(_, range) => Some(*range),
        }
    }

    /// What a grant for this part alone has in place of a redaction's digest. So a host that does
    /// not know of parts refuses the grant, rather than send the rest under it.
    pub fn digest(&self) -> Digest {
        Digest::of("phera/1/part", self)
    }
}

/// Asks a host where a part lies, before the ledger records the use. The inner error says why the
/// folder has no such part.
///
/// The grant comes from a query that *rehearses* the use: its purpose is `Explain`, and its stage
/// `Opening`. The ledger then decides as it would for the use, and records nothing.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FindPart {
    pub render: Render,
    pub part: Part,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FoundPart {
    /// The groups of the listing and of the part. The reader checks them against the listing.
    #[serde(deserialize_with = "codec::at_most::<MAX_RUNS, Range<u32>, _, _>")]
    pub groups: Vec<Range<u32>>,
    /// The host's word on the part's size, which is the most that the use can be charged.
    pub receipt: Signed<ViewReceipt>,
}

/// A [`Fetch`] of one part. The host sends nothing else, and names the part in its audit trail.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FetchPart {
    pub fetch: Fetch,
    pub part: Part,
}

/// An owner is about to look into a version on its own disk, and must first pass the wall.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ReadOwn {
    pub item: ItemName,
    pub version: u64,
}

/// [`Confirm`](super::Confirm), for whoever has borrowed the card.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ConfirmAs {
    pub acting: Acting,
    pub name: String,
}

/// [`Statement`](super::Statement), of the usage of whoever has borrowed the card.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StatementAs {
    pub acting: Acting,
}

constructors! {
    FindPart { render: Render, part: Part }
    FoundPart { groups: Vec<Range<u32>>, receipt: Signed<ViewReceipt> }
    FetchPart { fetch: Fetch, part: Part }
    ReadOwn { item: ItemName, version: u64 }
    ConfirmAs { acting: Acting, name: String }
    StatementAs { acting: Acting }
}
