//! Moving verified bytes between nodes.

mod download;
mod host;
mod lane;
mod lease;
mod pace;
mod renditions;
mod slots;
mod sources;
mod upload;
mod viewing;
mod work;

pub(crate) use self::download::Download;
pub(crate) use self::pace::Pace;
pub(crate) use self::renditions::Renditions;
pub(crate) use self::slots::Slots;
pub(crate) use self::sources::{Source, Want};

use phera_wire::{Error, Result};

/// Runs disk work off the async threads.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|crash| Error::failed(format_args!("a disk task ended early: {crash}")))
}
