//! What both daemons stand on: the libp2p stack, the local control channel, the HTTP server, and
//! the state folder with its settings, keys and database.

pub mod control;
pub mod daemon;
pub mod db;
pub mod metrics;
pub mod operating;
pub mod runtime;
pub mod spreadsheet;
pub mod terminal;
pub mod trail;
pub mod web;

mod card_file;
mod channel;
mod home;
mod joining;
mod log;
mod overlay;
mod settings;
mod user_file;

pub use card_file::CardFile;
pub use channel::{Channel, Receiver, Responder, Sender};
pub use home::{
    Home, IoContext, Program, create_private, read_key, sync_folder, write_key, write_private,
};
pub use joining::{read_ticket, redeem};
pub use overlay::{CALL_TIMEOUT, Event, Gossip, Inbound, Overlay, OverlayConfig, Role, address};
pub use runtime::{Allowance, Allowances, Clock, within};
pub use settings::{LogFormat, LogLevel, Period, Settings, adopt_setting};
pub use user_file::{from_table, load_error, parse_toml, read_file, read_policy, read_toml};
