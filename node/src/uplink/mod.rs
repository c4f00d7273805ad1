//! The node's link to its supernode.
//!
//! [`Attacher`] keeps a [`Session`] going in the background. Later parts use [`Uplink`] to send
//! requests over it, and [`Queries`] to ask all supernodes at once.

mod addresses;
mod attach;
mod awaited_policy;
mod choice;
mod credential;
mod finder;
mod handshake;
mod hints;
mod link;
mod notices;
mod queries;
mod reconnect;
mod releases;
mod reminders;
mod restore;
mod session;
mod sync;

pub(crate) use self::addresses::OwnAddresses;
pub(crate) use self::attach::Attacher;
pub(crate) use self::awaited_policy::PolicyRecovery;
pub(crate) use self::choice::Preferences;
pub(crate) use self::credential::CredentialRenewer;
pub(crate) use self::finder::SupernodeFinder;
pub(crate) use self::handshake::Handshake;
pub(crate) use self::hints::AddressHints;
pub(crate) use self::link::Uplink;
pub(crate) use self::notices::NoticeReader;
pub(crate) use self::queries::{ActingAs, Queries};
pub(crate) use self::reconnect::Reconnector;
pub(crate) use self::releases::Releases;
pub(crate) use self::reminders::Reminders;
pub(crate) use self::restore::Restoration;
pub(crate) use self::session::{Grantor, Session};
pub(crate) use self::sync::Synchroniser;
