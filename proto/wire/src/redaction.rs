//! Partial access. A reader from whom something is hidden is told nothing that depends on the
//! original's bytes: it gets a redacted manifest, and the host signs the view.

use std::collections::BTreeSet;

use phera_policy::view::Target;
use serde::{Deserialize, Serialize};

use crate::{Attrs, Claim, Digest, Grant, ItemName, Key, Layout, Manifest, Signed, Time};

/// The rules that make one view of a document. Readers with equal redactions get equal bytes.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Redaction {
    pub hidden: Vec<Target>,
    pub schema: Option<Digest>,
    /// The schemas that the view must be valid against.
    pub outputs: BTreeSet<Digest>,
}

impl Redaction {
    /// The digest by which grants and view receipts refer to this redaction.
    pub fn digest(&self) -> Digest {
        Digest::of("phera/1/veil", self)
    }
}

/// Signed by an owner: this item has views, so a host's signature may stand in for mine.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Cover {
    pub item: ItemName,
}

impl Claim for Cover {
    const PURPOSE: &'static str = "cover";
}

/// What is offered to a reader in place of a manifest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RedactedManifest {
    pub cover: Signed<Cover>,
    pub version: u64,
    /// See [`rounded_size`].
    pub size: u64,
    pub attrs: Attrs,
    pub dataset: Option<String>,
    pub published: Time,
    /// The grant to have the host make the view and describe it. That moves no bytes, and so needs no
    /// ledger.
    pub render: Signed<Grant>,
}

impl RedactedManifest {
    /// Stands in for the manifest, with no hash until the view has been made.
    pub fn manifest(&self, item: ItemName) -> Manifest {
        Manifest {
            item,
            owner: self.cover.signer(),
            version: self.version,
            hash: Digest([0; 32]),
            size: self.size,
            layout: Layout::File {
                executable: false,
                modified: crate::listing::Stamp {
                    seconds: self.published.millis().div_euclid(1000),
                    nanos: 0,
                },
            },
            attrs: self.attrs.clone(),
            published: self.published,
            dataset: self.dataset.clone(),
            writer: None,
        }
    }
}

/// Signed by a host: these bytes are that view of that version, as it sends them to this reader.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ViewReceipt {
    pub item: ItemName,
    pub version: u64,
    pub veil: Digest,
    pub reader: Key,
    pub hash: Digest,
    pub size: u64,
}

impl Claim for ViewReceipt {
    const PURPOSE: &'static str = "rendition";
    const NAME: &'static str = "view receipt";
}

/// The size that readers are told for a document with views: at least 4 KiB, and up to a quarter too
/// large.
pub fn rounded_size(bytes: u64) -> u64 {
    let step = (1 << bytes.max(1).ilog2() >> 2).max(4096);
    (bytes / step + 1).saturating_mul(step)
}

#[cfg(test)]
mod tests {
    use super::rounded_size;

    #[test]
    fn a_rounded_size_is_never_the_exact_one() {
        let sizes = [0, 4095, 4096, 20_000, 1 << 20, 20_000_000];
        let rounded = [4096, 4096, 8192, 20_480, 5 << 18, 20 << 20];
        assert_eq!(sizes.map(rounded_size), rounded);
    }
}
