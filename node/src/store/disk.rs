//! Small helpers for disk work.

use std::fs::{self, File};
use std::path::Path;

use phera_net::IoContext;
use phera_wire::{Error, Result};

/// Runs disk work off the async threads.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|crash| Error::failed(format_args!("a disk task ended early: {crash}")))
}

/// What can be written under `path`, less a margin for the hash trees and the database.
pub(crate) fn free_space(path: &Path) -> u64 {
    let available =
        rustix::fs::statvfs(path).map_or(0, |disk| disk.f_bavail.saturating_mul(disk.f_frsize));
    (available - available / 200).saturating_sub(256 << 10)
}

/// Gives a file that never changes a second name, in `folder`.
pub(crate) fn link_or_copy(file: &Path, folder: &Path) -> Result<()> {
    let twin = folder.join(file.file_name().unwrap_or_default());
    let _none_there = fs::remove_file(&twin);
    let copy = |_| fs::copy(file, &twin).and_then(|_| File::open(&twin)?.sync_all());
    fs::hard_link(file, &twin).or_else(copy).at("write", &twin)
}
