//! A private key on disk.

use std::path::Path;

use data_encoding::HEXLOWER;
use phera_wire::{Error, Identity, Result};

use super::files::{IoContext, check_private, create_private};
use super::secret::kind::{KEY, KEY_HEADER, ROOT_KEY_BACKUP};
use super::secret::{is_encrypted, secret_kind};

pub fn write_key(path: &Path, identity: &Identity) -> Result<()> {
    let text = format!("{KEY_HEADER} {}\n", HEXLOWER.encode(&identity.secret()));
    create_private(path, text.as_bytes())
}

pub fn read_key(path: &Path) -> Result<Identity> {
    let text = std::fs::read(path).at("read the private key", path)?;
    check_kind(&text, path)?;
    check_private(path, "private key")?;
    let secret = text.strip_prefix(KEY_HEADER.as_bytes());
    let secret = secret.and_then(|hex| HEXLOWER.decode(hex.trim_ascii()).ok()?.try_into().ok());
    secret.map(Identity::from_secret).ok_or_else(|| {
        Error::failed(format_args!(
            "{} is damaged, or comes from a newer phera; restore it from a backup",
            path.display()
        ))
    })
}

/// `--root-key` is easily given the key's backup in place of the key.
fn check_kind(bytes: &[u8], path: &Path) -> Result<()> {
    let restore = "`phera-supernode root-key restore FILE` puts the key back";
    let fault = match secret_kind(bytes) {
        None if is_encrypted(bytes) => {
            format!("is encrypted; if it is a backup of the root key, {restore}")
        }
        None | Some(KEY) => return Ok(()),
        Some(ROOT_KEY_BACKUP) => format!("is {ROOT_KEY_BACKUP}, and not the key; {restore}"),
        Some(kind) => format!("is {kind}, and not {KEY}; is it the right file?"),
    };
    Err(Error::bad_input(format_args!("{} {fault}", path.display())))
}
