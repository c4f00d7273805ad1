//! Secrets that leave the machine: backups, cards and the root key's backup.

mod kind;

pub use self::kind::secret_kind;
pub(super) use self::kind::{CARD_HEADER, KEY_HEADER, is_state};
