//! Calls that keep an acknowledged version from being lost when its item changes.

use serde::{Deserialize, Serialize};

use crate::{BlobId, Datasets, Dossier, Edition, ItemName, Signed, Succession, codec};

/// The most changes of key that are followed back.
pub const MAX_SUCCESSIONS: usize = 64;
/// The most blobs in one [`Identify`].
pub const MAX_IDENTIFIED: usize = 4096;

/// Shows a placed item as the caller knew it, and asks what has become of it. Any put in the
/// dossier that the present record lacks is passed on to the owner.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FollowUp {
    pub dossier: Dossier,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sequel {
    /// The present record first, and then any earlier ones that carry puts which it lacks.
    pub dossiers: Vec<Dossier>,
    /// Those that lead to the present owner's key.
    #[serde(deserialize_with = "codec::at_most::<MAX_SUCCESSIONS, Signed<Succession>, _, _>")]
    pub successions: Vec<Signed<Succession>>,
}

/// A new key asks for one page of the placed items of the former key that has signed for it. The
/// last page is empty.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RecallFormer {
    pub succession: Signed<Succession>,
    pub after: Option<ItemName>,
}

/// A host asks which items these stored bytes belong to, among those that it has had a replica of.
/// The answer is as many of their records as fit a page.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Identify {
    #[serde(deserialize_with = "codec::at_most::<MAX_IDENTIFIED, BlobId, _, _>")]
    pub blobs: Vec<BlobId>,
}

/// A host asks which versions of an item its owner has on its own disk. There is no list if the
/// owner's supernode is of a release that cannot tell.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OwnersCopies {
    pub item: ItemName,
}

/// An owner has a version's seal signed afresh: for its new key, or to bring the version inside the
/// datasets that its item has joined. The new seal names all that the old one did.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Reseal {
    pub earlier: Edition,
    pub joins: Datasets,
}

constructors! {
    FollowUp { dossier: Dossier }
    Sequel { dossiers: Vec<Dossier>, successions: Vec<Signed<Succession>> }
    RecallFormer { succession: Signed<Succession>, after: Option<ItemName> }
    Identify { blobs: Vec<BlobId> }
    OwnersCopies { item: ItemName }
    Reseal { earlier: Edition, joins: Datasets }
}
