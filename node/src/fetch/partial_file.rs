//! The file that a download fills in, which outlasts an interruption.

use std::fs;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use parking_lot::RwLock;
use phera_net::IoContext;
use phera_net::terminal::size;
use phera_wire::{Error, ItemName, Manifest, Result, random_bytes};

use super::want::Want;
use crate::store::{Blob, Fault, Workspace, free_space_beside};

const USAGE_FILE: &str = "usage";

/// The files in which a workspace keeps the ids of its unfinished uses.
fn usage_files(workspace: &Path) -> impl Iterator<Item = fs::DirEntry> + use<> {
    let entries = fs::read_dir(workspace).into_iter().flatten().flatten();
    entries.filter(|it| it.file_name().to_string_lossy().starts_with(USAGE_FILE))
}

pub(super) fn usage_file(workspace: &Path, want: &Want) -> PathBuf {
    workspace.join(match &want.part {
        Some(part) => format!("{USAGE_FILE}-{}", part.digest()),
        None => USAGE_FILE.into(),
    })
}

pub(super) struct PartialFile {
    blob: Blob,
    /// Closed when the download ends, so that a late duplicate never touches the finished file.
    is_open: RwLock<bool>,
    /// Where the id of the use is kept, so that a resumed get counts as the same use. Each part of a
    /// folder has its own.
    usage_file: PathBuf,
}

impl PartialFile {
    /// Keeps whatever an earlier attempt left in the workspace.
    pub(super) fn open(manifest: &Manifest, into: &Workspace, want: &Want) -> Result<Self> {
        let usage_file = usage_file(into.folder(), want);
        // Even while empty, it shows that a get of this part is unfinished.
        let _only_a_hint = fs::OpenOptions::new()
            .append(true)
            .create(true)
            .open(&usage_file);
        Ok(Self {
            blob: into.open_partial(manifest)?,
            is_open: RwLock::new(true),
            usage_file,
        })
    }

    pub(super) fn blob(&self) -> &Blob {
        &self.blob
    }

    pub(super) fn check_room(&self, item: &ItemName, needed: u64) -> Result<()> {
        let free = free_space_beside(self.blob.data());
        match needed <= free {
            true => Ok(()),
            false => Err(Error::failed(format_args!(
                "the disk is full: {item} needs {} more, and {} is free; free some space and try again",
                size(needed),
                size(free)
            ))),
        }
    }

    pub(super) fn usage_id(&self) -> [u8; 16] {
        let saved = fs::read(&self.usage_file)
            .ok()
            .and_then(|id| id.try_into().ok());
        let usage = saved.unwrap_or_else(random_bytes);
        let _or_it_counts_anew = fs::write(&self.usage_file, usage);
        usage
    }

    /// Has the next get count as a new use.
    pub(super) fn forget_use(&self) {
        let _none_there = fs::remove_file(&self.usage_file);
    }

    pub(super) fn has_other_uses(&self) -> bool {
        let workspace = self.usage_file.parent();
        workspace.is_some_and(|it| usage_files(it).next().is_some())
    }

    /// Verifies a piece, and only then writes it.
    pub(super) fn write(&self, groups: Range<u32>, encoded: &[u8]) -> Result<(), Fault> {
        let is_open = self.is_open.read();
        if *is_open {
            self.blob.write(groups, encoded)
        } else {
            Ok(())
        }
    }

    /// Waits for the writes in progress, and lets no other begin.
    pub(super) fn close(&self) {
        *self.is_open.write() = false;
    }

    pub(super) fn read(&self, bytes: Range<u64>) -> Result<Vec<u8>> {
        let mut chunk = vec![0; (bytes.end - bytes.start) as usize];
        let read = self.blob.data().read_exact_at(&mut chunk, bytes.start);
        read.at("read", &self.blob.paths().data).map(|()| chunk)
    }
}
