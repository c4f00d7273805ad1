//! Whose information a version may hold, for the Chinese wall.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::{BlobId, Certificate, Claim, Error, ErrorKind, MemberName, Signed};

pub type Datasets = BTreeSet<String>;

/// Signed by a supernode once the ledger has recorded that these bytes were written. With it, a
/// version that holds no dataset's information can be read without the ledger.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Seal {
    pub blob: BlobId,
    pub dataset: Option<String>,
    pub writer: Option<MemberName>,
    /// The datasets that its writer had read, and the one that it went into.
    pub allied: Datasets,
    pub sanitised: bool,
}

impl Claim for Seal {
    const PURPOSE: &'static str = "seal";
    const MAX_BYTES: usize = 128 << 10;
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sealed {
    pub seal: Signed<Seal>,
    pub issuer: Certificate,
}

/// The datasets that a reader or host adds to its wall by taking a version.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Taint {
    pub allied: Datasets,
    /// Its dataset, with all that has been written into that.
    pub dataset: Option<String>,
    /// Its writer, if it has no seal. It is then taken to hold all that the writer has read.
    pub writer: Option<MemberName>,
}

impl Taint {
    pub fn is_clean(&self) -> bool {
        self.allied.is_empty() && self.dataset.is_none() && self.writer.is_none()
    }
}

const IN_THE_WAY: &str = "a Chinese wall is in the way";

pub fn wall_refusal(why: impl std::fmt::Display) -> Error {
    Error::denied(format_args!("{IN_THE_WAY}: {why}"))
}

/// Whether the ledger refused because of a wall, and not of a quota or another clause.
pub fn is_wall_refusal(error: &Error) -> bool {
    error.kind == ErrorKind::Denied && error.message.contains(IN_THE_WAY)
}

const MAY_NOT_TAKE: &str = " may not take this version: ";

pub fn host_walled_off(host: &MemberName, why: impl std::fmt::Display) -> Error {
    Error::denied(format_args!("{host}{MAY_NOT_TAKE}{why}"))
}

/// Whether a wall kept a put from one host, so that another may still take it.
pub fn is_host_walled_off(error: &Error) -> bool {
    error.kind == ErrorKind::Denied && error.message.contains(MAY_NOT_TAKE)
}
