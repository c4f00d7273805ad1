//! Whose a state folder is, and what to do about one that another user has worked in.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use phera_wire::{Error, Result};
use rustix::fs::Access;
use rustix::io::Errno;
use rustix::process::{getegid, geteuid};

use super::Home;
use crate::disk::IoContext;
use crate::disk::secret::kind::DATABASES;

/// What a daemon writes to in its folder, besides its databases. The folder may hold a user's own
/// files too.
const WRITTEN: [&str; 7] = [
    "audit",
    "daemon.lock",
    "daemon.log",
    "partial",
    "scratch",
    "staging",
    "store",
];
/// What it only reads, or replaces whole.
const READ: [&str; 4] = ["member", "member.key", "settings.toml", "web.token"];
/// As deep as a workspace's files lie in the store.
const DEPTH: usize = 3;

impl Home {
    /// Refuses a folder in which another user, as a rule root, has left what this one cannot use.
    pub(crate) fn check_usable(&self) -> Result<()> {
        // A command of root's, such as `backup`, may have left this folder empty.
        if first_unusable(&self.scratch_root(), Access::READ_OK, 0).is_some() {
            let _only_if_empty = fs::remove_dir(self.scratch_root());
        }
        let inside = entries(&self.dir).filter_map(|path| match path.file_name()?.to_str()? {
            name if READ.contains(&name) => first_unusable(&path, Access::READ_OK, 0),
            name if is_written(name) => {
                first_unusable(&path, Access::READ_OK | Access::WRITE_OK, DEPTH)
            }
            _ => None,
        });
        let store = self.settings().ok().and_then(|it| it.store);
        let store = store.map(|it| self.dir.join(it));
        let elsewhere = store.iter().flat_map(|store| {
            ["phera-store", "blobs", "incoming"]
                .map(|name| first_unusable(&store.join(name), Access::READ_OK, DEPTH))
        });
        match inside.chain(elsewhere.flatten()).next() {
            Some(path) => Err(self.closed_to_this_user(&path)),
            None => Ok(()),
        }
    }

    /// Says whose `path` is, and what to do about it.
    pub(crate) fn closed_to_this_user(&self, path: &Path) -> Error {
        let (program, me) = (self.program.name(), geteuid().as_raw());
        let owner = |path: &Path| Some(fs::metadata(path).ok()?.uid());
        let its_owner = path.ancestors().find_map(owner).unwrap_or_default();
        let advice = match owner(&self.dir) == Some(me) {
            true => format!(
                "{program} was run here as that user; stop it if it still runs, and then give the \
                 files back with `sudo chown -R {me}:{} {}`",
                getegid().as_raw(),
                quoted(self.folder_to_give_back(path))
            ),
            false => format!("run {program} as that user, or choose your own folder with --dir"),
        };
        Error::failed(format_args!(
            "permission denied: {} belongs to {}; {advice}",
            path.display(),
            user(its_owner)
        ))
    }

    /// The state folder, or the store that lies outside it.
    fn folder_to_give_back<'a>(&'a self, path: &'a Path) -> &'a Path {
        let is_store = |it: &&Path| it.join("phera-store").is_file();
        let store = path.ancestors().find(is_store);
        store
            .filter(|_| !path.starts_with(&self.dir))
            .unwrap_or(&self.dir)
    }

    /// What to tell root, if it runs a daemon in another user's folder.
    pub(crate) fn borrowed_by_root(&self) -> Option<String> {
        let folder = fs::metadata(&self.dir).ok()?;
        (geteuid().is_root() && folder.uid() != 0).then(|| {
            format!(
                "this runs as root in the folder of {}, who cannot use it again until you stop it \
                 and run `chown -R {}:{} {}`",
                user(folder.uid()),
                folder.uid(),
                folder.gid(),
                quoted(&self.dir)
            )
        })
    }

    /// Closes the folder to others, unless it holds files that are not phera's: those stay as open as
    /// they were. Each of phera's own files is private anyway.
    pub(super) fn protect(&self) -> Result<()> {
        let has_key = self.path("member.key").exists();
        let is_own = |path: &PathBuf| {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            READ.contains(&&*name)
                || matches!(&*name, "root.key" | "daemon.lock" | "lost+found")
                || has_key && (is_written(&name) || name.ends_with(".reserve"))
        };
        if entries(&self.dir).all(|it| is_own(&it)) {
            let private = Permissions::from_mode(0o700);
            return fs::set_permissions(&self.dir, private).at("protect", &self.dir);
        }
        let folder = fs::metadata(&self.dir).at("read", &self.dir)?;
        let group_may_write = folder.mode() & 0o020 != 0 && folder.gid() != getegid().as_raw();
        if folder.mode() & 0o002 != 0 || group_may_write {
            return Err(Error::bad_input(format_args!(
                "{} is in use, and other users can write in it, so it is no place for a private \
                 key; choose a new folder with --dir",
                self.dir.display()
            )));
        }
        Ok(())
    }
}

fn is_written(name: &str) -> bool {
    WRITTEN.contains(&name) || DATABASES.contains(&name)
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let listing = fs::read_dir(folder).into_iter().flatten().flatten();
    listing.map(|entry| entry.path())
}

/// The first file or folder, at `path` or under it, that is another user's and lacks the access
/// that it needs.
fn first_unusable(path: &Path, for_a_file: Access, depth: usize) -> Option<PathBuf> {
    let found = fs::symlink_metadata(path).ok()?;
    let needed = match found.is_dir() {
        true => Access::READ_OK | Access::WRITE_OK | Access::EXEC_OK,
        false => for_a_file,
    };
    // An empty disk has this at its top, for root alone.
    let is_others = found.uid() != geteuid().as_raw() && !path.ends_with("lost+found");
    if is_others && rustix::fs::access(path, needed) == Err(Errno::ACCESS) {
        return Some(path.to_owned());
    }
    let depth = depth.checked_sub(1).filter(|_| found.is_dir())?;
    entries(path).find_map(|inner| first_unusable(&inner, Access::READ_OK, depth))
}

pub(super) fn is_closed(path: &Path) -> bool {
    fs::symlink_metadata(path).is_err_and(|it| it.kind() == io::ErrorKind::PermissionDenied)
}

fn user(uid: u32) -> String {
    let known = fs::read_to_string("/etc/passwd").unwrap_or_default();
    let name = known.lines().find_map(|line| {
        let (name, rest) = line.split_once(':')?;
        (rest.split(':').nth(1)?.parse() == Ok(uid)).then_some(name)
    });
    name.map_or_else(|| format!("user {uid}"), |name| format!("user {name}"))
}

/// As a shell needs it.
fn quoted(path: &Path) -> String {
    let text = path.to_string_lossy();
    match text
        .chars()
        .all(|c| c.is_alphanumeric() || "/._-".contains(c))
    {
        true => text.into_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
