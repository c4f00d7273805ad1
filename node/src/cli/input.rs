//! Reading the arguments that several commands share.

use bytesize::ByteSize;
use phera_policy::nfc;
use phera_wire::{Attrs, Result};

pub(super) fn optional_attrs(pairs: &[String]) -> Result<Option<Attrs>> {
    (!pairs.is_empty())
        .then(|| Attrs::from_pairs(pairs))
        .transpose()
}

pub(super) fn composed(text: &str) -> String {
    nfc(text).into_owned()
}

pub(super) fn rate(text: &str) -> Result<u64, String> {
    let rate = text
        .trim_end_matches("/s")
        .parse::<ByteSize>()
        .ok()
        .filter(|rate| rate.as_u64() >= 1000);
    rate.map(|rate| rate.as_u64())
        .ok_or_else(|| "write a size of at least 1KB, such as 500KB or 2MB".into())
}
