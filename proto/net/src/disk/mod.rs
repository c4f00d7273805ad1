//! The state folder with its settings, keys, databases and backups, and the files that users write.

pub(crate) mod address;
pub(crate) mod backup;
pub mod db;
pub(crate) mod restore;
pub(crate) mod secret;
pub mod spreadsheet;

mod card_file;
mod files;
mod home;
mod key_file;
mod network_settings;
mod period;
mod proxy;
mod settings;
mod user_file;

pub use self::card_file::CardFile;
pub use self::files::{
    IoContext, create_private, descriptor_behind, sync_file, sync_folder, write_private,
};
pub(crate) use self::files::{open_new_private, parent_of, read_private};
pub use self::home::{Home, Program};
pub use self::key_file::{read_key, write_key};
pub(crate) use self::network_settings::CertificateFiles;
pub use self::network_settings::{NetworkSettings, parse_settings};
pub use self::period::Period;
pub(crate) use self::proxy::{Proxies, Proxy};
pub use self::secret::{SECRET_PREFIX_BYTES, secret_kind};
pub use self::settings::{LogFormat, LogLevel, Settings, adopt_setting};
pub use self::user_file::{from_table, load_error, parse_toml, read_file, read_policy, read_toml};
