//! Calls for networks that are slow, far apart or unsteady.

use serde::{Deserialize, Serialize};

use super::Upload;

/// Asks what a supernode's clock reads, so that `doctor` can compare it without attaching.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ReadClock;

/// A voter asks whether it would get a vote, before it raises its term and so unseats any leader.
/// The answer binds nobody.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PreVote {
    /// The last entry in the asker's log, as the ledger encodes its ids.
    #[serde(with = "serde_bytes")]
    pub last_entry: Vec<u8>,
}

/// [`Upload`], for a writer that can go on from where an earlier attempt broke off. The reply is
/// the number of the first group that the host lacks.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UploadV2 {
    pub upload: Upload,
}

constructors! {
    UploadV2 { upload: Upload }
    PreVote { last_entry: Vec<u8> }
}
