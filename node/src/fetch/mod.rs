//! The reader's and the writer's side of a transfer: finding hosts, and moving verified bytes.
//!
//! A get goes from [`Locator`], which returns checked offers, to [`Downloader`], which runs one
//! stream for each host. Bytes move in *groups* of 16 KiB, each verified against the owner's hash.
//! A use that the ledger records is made of *legs*: one for each time that it goes to a host.

mod advice;
mod assembly;
mod backlog;
mod download;
mod failures;
mod host_stream;
mod locator;
mod offer;
mod opener;
mod pacing;
mod partial_file;
mod patience;
mod permit;
mod pipe;
mod scheduler;
mod traffic;
mod unfinished;
mod upload;
mod view;
mod want;
mod window;

pub(crate) use self::assembly::Tally;
pub(crate) use self::download::{Download, Downloader, Wanted};
pub(crate) use self::locator::Locator;
pub(crate) use self::offer::CheckedOffer;
pub(crate) use self::pacing::Pacing;
pub(crate) use self::patience::host_busy;
pub(crate) use self::permit::Permitted;
pub(crate) use self::traffic::Traffic;
pub(crate) use self::unfinished::UnfinishedGets;
pub(crate) use self::upload::{Outgoing, Uploader};
pub(crate) use self::want::{OfflineHost, Want, any_host, no_host};
