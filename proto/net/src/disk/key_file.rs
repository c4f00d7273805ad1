//! A private key on disk.

use std::path::Path;

use data_encoding::HEXLOWER;
use phera_wire::{Error, Identity, Result};

use super::files::{create_private, read_private};
use super::secret::KEY_HEADER;

pub fn write_key(path: &Path, identity: &Identity) -> Result<()> {
    let text = format!("{KEY_HEADER} {}\n", HEXLOWER.encode(&identity.secret()));
    create_private(path, text.as_bytes())
}

pub fn read_key(path: &Path) -> Result<Identity> {
    let text = read_private(path, "private key")?;
    let secret = text.strip_prefix(KEY_HEADER.as_bytes());
    let secret = secret.and_then(|hex| HEXLOWER.decode(hex.trim_ascii()).ok()?.try_into().ok());
    secret.map(Identity::from_secret).ok_or_else(|| {
        Error::failed(format_args!(
            "{} is damaged, or comes from a newer phera; restore it from a backup",
            path.display()
        ))
    })
}
