//! A path as a [`Sink`]. The result appears there by one rename, so it is never seen half written.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use phera_net::{Home, IoContext, sync_file};
use phera_wire::listing::Kind;
use phera_wire::{Error, ItemName, Layout, Result};
use rustix::fs::Access;

use super::permissions::Permissions;
use super::staging::{self, RESULT, StagingFolder, mount_of};
use super::unpack::{new_file_mode, set_modified, unpack};
use crate::reports::Skipped;
use crate::service::sink::{Destination, FinishedFile, Leftovers, Sink, StagingPlan};
use crate::store::staging::{FolderId, remove};
use crate::store::{FolderEntry, free_space_beside, sparse};

pub(crate) struct PathSink {
    output: PathBuf,
    wants_folder: bool,
    /// Whether to replace a file that is already there.
    force: bool,
    destination: Destination,
    /// Whether a file in the state folder can be moved to the output, and is this user's to move.
    is_beside_state: bool,
    /// Where the staging folder is to be, and the folder once it is needed.
    planned: Option<PathBuf>,
    staging: Option<StagingFolder>,
}

impl PathSink {
    /// Refuses now what could not be moved into place after the download. `output` is absolute.
    pub(crate) fn new(
        output: PathBuf,
        wants_folder: bool,
        force: bool,
        home: &Home,
    ) -> Result<Self> {
        check_destination(&output, force)?;
        let near = output.ancestors().skip(1).find(|folder| folder.is_dir());
        let near = near.unwrap_or(Path::new("/"));
        if output.exists()
            && !output.is_symlink()
            && mount_of(&output).map(|it| it.1) != mount_of(near).map(|it| it.1)
        {
            return Err(Error::bad_input(format_args!(
                "{0} is a mount point, which cannot be replaced; name a path inside it, or for a file \
                 write `-o - > {0}`",
                output.display()
            )));
        }
        let rest = output.strip_prefix(near).unwrap_or(&output);
        let writable = rustix::fs::access(near, Access::WRITE_OK).map_err(io::Error::from);
        let near = writable
            .and_then(|()| near.canonicalize())
            .at("write in", near)?;
        let me = rustix::process::geteuid().as_raw();
        let is_own_state = home.dir().metadata().is_ok_and(|it| it.uid() == me);
        Ok(Self {
            is_beside_state: is_own_state && mount_of(&near) == mount_of(home.dir()),
            destination: Destination {
                path: near.join(rest).into(),
                near_id: FolderId::of(&near),
                near: near.into(),
            },
            output,
            wants_folder,
            force,
            planned: None,
            staging: None,
        })
    }

    /// Refuses if the output has been taken meanwhile, while the download can still be resumed.
    fn begin_delivery(&mut self) -> Result<StagingFolder> {
        check_destination(&self.output, self.force)?;
        match (self.staging.take(), &self.planned) {
            (Some(staging), _) => Ok(staging),
            (None, Some(path)) => StagingFolder::open(path),
            (None, None) => Err(Error::failed("the get has no staging folder")),
        }
    }

    /// Makes the download the result, by a rename if it can, and else by a copy.
    fn make_result(&self, staging: &StagingFolder, it: &FinishedFile<'_>) -> Result<File> {
        let (mode, shown) = (new_file_mode(it.executable), &self.output);
        // The system is asked what a new file gets here, since much goes into that.
        let as_new = Permissions::of(&staging.create_result(mode)?).at("write", shown)?;
        let may_move = self.is_beside_state || it.path.starts_with(staging.path());
        if may_move
            && is_at(it.file, it.path)
            && staging.take_as_result(it.path).is_ok()
            && as_new.give_to(it.file).is_ok()
        {
            return it.file.try_clone().at("write", shown);
        }
        let copy = staging.create_result(mode)?;
        let size = it.file.metadata().at("read", it.path)?.len();
        sparse::copy(it.file, 0..size, &copy).at("write", shown)?;
        Ok(copy)
    }

    /// What replaces a file keeps that file's permissions, as with `cp`.
    fn move_into_place(
        &self,
        staging: &StagingFolder,
        result: File,
        executable: bool,
    ) -> Result<()> {
        let output = &self.output;
        if let Some(old) = Permissions::at(output).filter(|_| self.force) {
            let kept = if executable { old.executable() } else { old };
            kept.pass_on_to(&result).at("write", output)?;
        }
        sync_file(&result).at("write", output)?;
        drop(result);
        let folder = output.parent().unwrap_or(Path::new("/"));
        fs::create_dir_all(folder).at("create", folder)?;
        match staging.move_result(output, self.force) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Err(exists(output)),
            moved => moved.at("write", output),
        }?;
        match File::open(folder) {
            Ok(opened) => sync_file(&opened).at("sync", folder),
            // A drop box can be written in, and not read.
            Err(_) => Ok(()),
        }
    }
}

impl Sink for PathSink {
    fn destination(&self) -> Option<&Destination> {
        Some(&self.destination)
    }

    fn check(&mut self, item: &ItemName, layout: Layout) -> Result<()> {
        if self.wants_folder && matches!(layout, Layout::File { .. }) {
            let name = Path::new(item.path()).file_name();
            return Err(Error::bad_input(format_args!(
                "-o names the file itself, as in -o {}",
                self.output.join(name.unwrap_or_default()).display()
            )));
        }
        Ok(())
    }

    fn stage(&mut self, plan: &StagingPlan) -> Result<Option<[File; 2]>> {
        let path = Path::new(&plan.folder);
        if path.parent() != Some(self.destination.near.as_ref()) {
            return Err(Error::failed("the daemon named a staging folder elsewhere"));
        }
        self.planned = Some(path.into());
        if !plan.is_part {
            check_same_kind(&self.output, plan.is_folder_item)?;
        }
        // Without lending, the folder is made only for the delivery. One that is there already may be
        // another user's, which must be known now.
        let lends = plan.wants_files && !self.is_beside_state;
        if !lends && !path.exists() {
            return Ok(None);
        }
        let staging = self.staging.insert(StagingFolder::open(path)?);
        // A folder is unpacked beside its download. With room for one copy, the state folder has the other.
        let room = free_space_beside(staging.as_file());
        let fits_once = (plan.size..plan.size.saturating_mul(2)).contains(&room);
        let is_tight = plan.is_folder_item && !plan.is_part && fits_once && !staging.has_blob();
        if !lends || is_tight {
            return Ok(None);
        }
        let lent = staging
            .open_blob(plan.size)
            .inspect_err(|_| staging.clear_blob());
        match lent {
            Ok(files) => Ok(Some(files)),
            Err(error) if is_too_small(&error) && !plan.is_part => {
                Err(error).at("write", &self.output)
            }
            // The disk takes a file only as one stream, so the download stays in the state folder.
            Err(_) => Ok(None),
        }
    }

    fn adopt_file(&mut self, it: FinishedFile<'_>) -> Result<()> {
        let staging = self.begin_delivery()?;
        let delivered = self.make_result(&staging, &it).and_then(|result| {
            set_modified(&result, it.modified);
            self.move_into_place(&staging, result, it.executable)
        });
        delivered.inspect_err(|_| staging.clear_result())
    }

    fn unpack(&mut self, top: FolderEntry<'_>, data: &File) -> Result<Vec<Skipped>> {
        let staging = self.begin_delivery()?;
        let unpacked = unpack((top, data), staging.as_file(), RESULT, &self.output);
        let delivered = unpacked.and_then(|(result, skipped)| {
            let executable = matches!(
                top.kind(),
                Kind::File {
                    executable: true,
                    ..
                }
            );
            self.move_into_place(&staging, result, executable)
                .map(|()| skipped)
        });
        delivered.inspect_err(|_| staging.clear_result())
    }

    fn tidy(
        &mut self,
        Leftovers {
            mut folders,
            keep_partial,
        }: Leftovers,
    ) -> Vec<OsString> {
        self.staging = None;
        // One that is not in sight may lie on a disk that is not mounted.
        let is_in_sight = |path: &Path| Some(path) == self.planned.as_deref() || path.exists();
        folders.retain(|path| is_in_sight(path.as_ref()) && remove(path.as_ref()));
        staging::sweep(self.destination.near.as_ref(), keep_partial);
        folders
    }
}

fn is_at(file: &File, path: &Path) -> bool {
    let inode = |about: fs::Metadata| (about.dev(), about.ino());
    let found = fs::symlink_metadata(path).map(inode);
    found.is_ok_and(|found| file.metadata().is_ok_and(|it| inode(it) == found))
}

fn is_too_small(error: &io::Error) -> bool {
    use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge)
}

fn check_destination(output: &Path, force: bool) -> Result<()> {
    match fs::symlink_metadata(output) {
        Ok(found)
            if found.is_dir()
                && !(force
                    && fs::read_dir(output).is_ok_and(|mut inside| inside.next().is_none())) =>
        {
            return Err(Error::bad_input(format_args!(
                "{} is a folder that already exists; -o names the file or folder to create",
                output.display()
            )));
        }
        Ok(found) if !(found.is_file() || found.is_symlink() || found.is_dir()) => {
            return Err(Error::bad_input(format_args!(
                "{} is a device or pipe; -o names a file to create",
                output.display()
            )));
        }
        Ok(_) if !force => return Err(exists(output)),
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            return Err(Error::bad_input(format_args!(
                "cannot write {}: {error}",
                output.display()
            )));
        }
        _ => {}
    }
    Ok(())
}

/// A rename cannot put a file in a folder's place, nor the reverse.
fn check_same_kind(output: &Path, is_folder: bool) -> Result<()> {
    let (is, would_be) = match fs::symlink_metadata(output).map(|it| it.is_dir()) {
        Ok(true) if !is_folder => ("a folder", "a file"),
        Ok(false) if is_folder => ("no folder", "a folder"),
        _ => return Ok(()),
    };
    Err(Error::bad_input(format_args!(
        "{} is {is}, and the item is {would_be}; remove it, or choose another path with -o",
        output.display()
    )))
}

fn exists(output: &Path) -> Error {
    Error::bad_input(format_args!(
        "{} already exists; choose another path with -o, or replace it with --force",
        output.display()
    ))
}
