//! The staging folders that gets make beside their destinations.
//!
//! They lie among users' files, on disks that come and go, and perhaps where only the command can
//! reach. So each is noted here before it is made, and stays noted until it is known to be gone.

use std::ffi::{OsStr, OsString};
use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use phera_net::IoContext;
use phera_wire::{Digest, Result, codec, random_bytes};
use serde::{Deserialize, Serialize};

use super::blob::BlobPaths;
use super::deletion::{is_workspace_name, remove_own};

/// How a staging folder's name begins, and that of a note which no workspace needs any more.
const PREFIX: &str = ".phera-";
/// How long to look for a folder whose disk has gone.
const GIVE_UP_AFTER: Duration = Duration::from_secs(365 * 24 * 3600);

/// A folder of notes, each named after the workspace that it belongs to.
pub(crate) struct StagingNotes {
    folder: PathBuf,
}

#[derive(Serialize, Deserialize)]
struct StagingNote {
    path: OsString,
    /// The folder that it is in, as the command saw that. It tells a staging folder that has gone from
    /// one that is out of sight, because its disk is not mounted or the daemon is in a sandbox.
    near: Option<FolderId>,
}

/// A device and an inode.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct FolderId(u64, u64);

impl FolderId {
    pub(crate) fn of(path: &Path) -> Option<Self> {
        fs::metadata(path).ok().map(|it| Self(it.dev(), it.ino()))
    }
}

impl StagingNotes {
    pub(crate) fn new(folder: PathBuf) -> Self {
        Self { folder }
    }

    /// Where this workspace's staging folder is to be, inside `near`. One elsewhere is given up.
    pub(super) fn assign(
        &self,
        workspace: &str,
        near: &Path,
        id: Option<FolderId>,
    ) -> Result<PathBuf> {
        if let Some(path) = self.of(workspace).filter(|it| it.parent() == Some(near)) {
            return Ok(path);
        }
        self.release(workspace);
        // Nobody can put a folder of their own in the way of a name that they cannot guess.
        let path = near.join(format!("{PREFIX}{}", Digest(random_bytes())));
        self.note(workspace, &path, id).map(|()| path)
    }

    pub(super) fn of(&self, workspace: &str) -> Option<PathBuf> {
        read(&self.folder.join(workspace)).map(|it| it.path.into())
    }

    pub(super) fn note(&self, workspace: &str, path: &Path, near: Option<FolderId>) -> Result<()> {
        let _already_there = DirBuilder::new().mode(0o700).create(&self.folder);
        let note = StagingNote {
            path: path.into(),
            near,
        };
        let file = self.folder.join(workspace);
        fs::write(&file, codec::encode(&note)).at("write", &file)
    }

    /// Deletes a workspace's staging folder, or else notes it as a leftover.
    pub(super) fn release(&self, workspace: &str) {
        let file = self.folder.join(workspace);
        let Some(note) = read(&file) else {
            return;
        };
        let _or_it_is_tried_again = match is_gone_now(&note) {
            true => fs::remove_file(file),
            false => fs::rename(file, self.leftover_note(note.path.as_ref())),
        };
    }

    /// The staging folders that nothing needs, and that this process has not been able to delete.
    pub(crate) fn leftovers(&self) -> Vec<OsString> {
        self.leftover_notes().map(|(_, note)| note.path).collect()
    }

    /// For a leftover that a command has deleted.
    pub(crate) fn forget(&self, path: &Path) {
        let _none_there = fs::remove_file(self.leftover_note(path));
    }

    /// Tries every leftover again, since its disk may be back.
    pub(super) fn sweep(&self) {
        for (file, note) in self.leftover_notes() {
            if is_gone_now(&note) || age(&file) > GIVE_UP_AFTER {
                let _or_it_is_tried_again = fs::remove_file(file);
            }
        }
    }

    /// The workspaces that have a staging folder.
    pub(super) fn workspaces(&self) -> Vec<String> {
        let names = self
            .files()
            .filter_map(|it| it.file_name().into_string().ok());
        names.filter(|name| !name.starts_with(PREFIX)).collect()
    }

    fn leftover_note(&self, path: &Path) -> PathBuf {
        self.folder.join(path.file_name().unwrap_or_default())
    }

    fn leftover_notes(&self) -> impl Iterator<Item = (PathBuf, StagingNote)> {
        let files = self.files().filter(|it| is_staging_name(&it.file_name()));
        files.filter_map(|it| Some((it.path(), read(&it.path())?)))
    }

    fn files(&self) -> impl Iterator<Item = fs::DirEntry> {
        fs::read_dir(&self.folder).into_iter().flatten().flatten()
    }
}

fn read(file: &Path) -> Option<StagingNote> {
    let note: StagingNote = codec::decode(&fs::read(file).ok()?).ok()?;
    is_staging_name(Path::new(&note.path).file_name()?).then_some(note)
}

/// Deletes the folder, and says whether it is certainly gone.
fn is_gone_now(note: &StagingNote) -> bool {
    let path = Path::new(&note.path);
    let near = path.parent().and_then(FolderId::of);
    let is_in_sight = path.symlink_metadata().is_ok() || near.is_some() && near == note.near;
    is_in_sight && remove(path)
}

pub(crate) fn is_staging_name(name: &OsStr) -> bool {
    let name = name.to_str();
    name.is_some_and(|name| name.starts_with(PREFIX) && is_workspace_name(name))
}

/// Deletes a staging folder that holds nothing but phera's work. Returns whether none is there now.
pub(crate) fn remove(path: &Path) -> bool {
    if path.file_name().is_some_and(is_staging_name) {
        remove_own(path);
    }
    path.symlink_metadata()
        .is_err_and(|it| it.kind() == std::io::ErrorKind::NotFound)
}

/// How long ago a workspace or a staging folder was last worked in.
pub(crate) fn age(path: &Path) -> Duration {
    let touched = [&BlobPaths::within(path).data, path]
        .map(|path| fs::metadata(path).and_then(|found| found.modified()).ok());
    let elapsed = |at: SystemTime| at.elapsed().unwrap_or_default();
    touched
        .into_iter()
        .max()
        .flatten()
        .map_or(Duration::MAX, elapsed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_that_is_out_of_sight_is_deleted_when_it_returns() {
        let top = tempfile::tempdir().unwrap();
        let (near, away) = (top.path().join("usb"), top.path().join("away"));
        let notes = StagingNotes::new(top.path().join("notes"));
        fs::create_dir(&near).unwrap();
        let assign = || notes.assign("w", &near, FolderId::of(&near)).unwrap();
        let staging = assign();
        assert_eq!(assign(), staging);
        fs::create_dir(&staging).unwrap();
        fs::write(staging.join("data"), "fetched").unwrap();

        fs::rename(&near, &away).unwrap();
        fs::create_dir(&near).unwrap();
        notes.release("w");
        notes.sweep();
        assert_eq!(notes.leftovers(), [staging.as_os_str()]);
        fs::rename(&away, &near).unwrap();
        notes.sweep();
        assert!(!staging.exists() && notes.leftovers().is_empty());
    }

    #[test]
    fn only_what_phera_made_is_removed() {
        let top = tempfile::tempdir().unwrap();
        let digest = "ab".repeat(32);
        for (folder, file, goes) in [
            (format!(".phera-{digest}"), "data", true),
            (format!(".phera-{digest}-1"), "thesis", false),
            (".phera-notes".into(), "data", false),
            (digest, "data", false),
        ] {
            let folder = top.path().join(folder);
            fs::create_dir(&folder).unwrap();
            fs::write(folder.join(file), "x").unwrap();
            assert_eq!((remove(&folder), !folder.exists()), (goes, goes));
        }
    }
}
