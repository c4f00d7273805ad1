//! The node as a host: serving readers, taking puts, and keeping replicas.
//!
//! Every request from a peer is decided in [`enforce`], which the other parts reach through
//! [`Gate`].

mod copier;
mod custody;
mod enforce;
mod file_names;
mod gate;
mod intake;
mod lease;
mod offline;
mod offline_table;
mod parts;
mod recording;
mod repair;
mod replicas;
mod resuming;
mod room;
mod salvage;
mod slots;
mod surplus;
mod transfer;
mod upload;
mod view_cache;
mod view_server;

pub(crate) use self::copier::Copier;
pub(crate) use self::custody::Custodian;
pub(crate) use self::file_names::NameSender;
pub(crate) use self::gate::Gate;
pub(crate) use self::intake::PutIntake;
pub(crate) use self::offline::OfflineServer;
pub(crate) use self::offline_table::TableRefresher;
pub(crate) use self::parts::PartFinder;
pub(crate) use self::repair::Repair;
pub(crate) use self::replicas::ReplicaHost;
pub(crate) use self::room::Room;
pub(crate) use self::salvage::Salvage;
pub(crate) use self::slots::Slots;
pub(crate) use self::surplus::Surplus;
pub(crate) use self::transfer::TransferServer;
pub(crate) use self::upload::UploadServer;
pub(crate) use self::view_cache::ViewCache;
pub(crate) use self::view_server::ViewServer;
