//! Secrets that leave the machine: backups, cards and the root key's backup.

pub(super) mod kind;

mod passphrase;
mod reader;
mod writer;

pub use self::kind::{SECRET_PREFIX_BYTES, secret_kind};
pub(crate) use self::passphrase::Passphrase;
pub(super) use self::passphrase::is_encrypted;
pub use self::reader::SecretReader;
pub use self::writer::SecretWriter;
