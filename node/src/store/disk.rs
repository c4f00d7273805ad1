//! Small helpers for disk work.

use std::fs::{self, File};
use std::path::Path;

use phera_net::IoContext;
use phera_wire::{Error, Result};
use rustix::fs::StatVfs;

/// For a disk that does not tell its size, as one in memory or behind FUSE may not. It is written to
/// until it refuses.
const UNKNOWN_SPACE: u64 = 1 << 50;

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
    rustix::fs::statvfs(path).map_or(0, usable)
}

/// The same for the disk that a file is on.
pub(crate) fn free_space_beside(file: &File) -> u64 {
    rustix::fs::fstatvfs(file).map_or(UNKNOWN_SPACE, usable)
}

fn usable(disk: StatVfs) -> u64 {
    let available = disk.f_bavail.saturating_mul(disk.f_frsize);
    match disk.f_blocks {
        0 => UNKNOWN_SPACE,
        _ => (available - available / 200).saturating_sub(256 << 10),
    }
}

/// Gives a file that never changes a second name, in `folder`.
pub(crate) fn link_or_copy(file: &Path, folder: &Path) -> Result<()> {
    let twin = folder.join(file.file_name().unwrap_or_default());
    let _none_there = fs::remove_file(&twin);
    let copy = |_| fs::copy(file, &twin).and_then(|_| File::open(&twin)?.sync_all());
    fs::hard_link(file, &twin).or_else(copy).at("write", &twin)
}
