//! Reading, copying and emptying folders that a daemon may be changing.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use phera_net::IoContext;
use phera_wire::Result;

use super::content::markers;
use super::judge::Sighting;

pub(super) const SETTINGS: &str = "settings.toml";

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let listing = fs::read_dir(folder).into_iter().flatten().flatten();
    listing.map(|entry| entry.path())
}

pub(super) fn delete(path: &Path) -> Result<()> {
    match fs::symlink_metadata(path) {
        Ok(found) if found.is_dir() => fs::remove_dir_all(path).at("remove", path),
        Ok(_) => fs::remove_file(path).at("remove", path),
        Err(_) => Ok(()),
    }
}

/// The folder itself stays, since a disk may be mounted on it.
pub(super) fn wipe(folder: &Path) -> Result<()> {
    entries(folder)
        .filter(|path| !path.ends_with(SETTINGS))
        .try_for_each(|path| delete(&path))
}

/// Copies all but sockets, and the files that are there already.
pub(super) fn copy(from: &Path, to: &Path) -> Result<()> {
    if from.is_dir() {
        fs::create_dir_all(to).at("create", to)?;
        let mode = fs::metadata(from).at("read", from)?.permissions();
        fs::set_permissions(to, mode).at("write", to)?;
        entries(from)
            .try_for_each(|path| copy(&path, &to.join(path.file_name().unwrap_or_default())))
    } else if from.is_file() && !to.exists() {
        fs::copy(from, to).map(drop).at("write", to)
    } else {
        Ok(())
    }
}

fn visit(root: &Path, path: &Path, each: &mut impl FnMut(String, Vec<u8>)) {
    if path.is_dir() {
        entries(path).for_each(|inner| visit(root, &inner, each));
    } else if let (Ok(name), Ok(bytes)) = (path.strip_prefix(root), fs::read(path)) {
        each(name.to_string_lossy().into_owned(), bytes);
    }
}

/// A file, or every file in a folder, by name.
pub(super) fn read_all(path: &Path) -> BTreeMap<String, String> {
    let mut files = BTreeMap::new();
    visit(path, path, &mut |name, bytes| {
        drop(files.insert(name, String::from_utf8_lossy(&bytes).into_owned()))
    });
    files
}

pub(super) fn scan(folder: &Path) -> Vec<Sighting> {
    let mut sightings = Vec::new();
    visit(folder, folder, &mut |path, bytes| {
        sightings.extend(markers(&bytes).into_iter().map(|(marker, _)| Sighting {
            path: path.clone(),
            marker,
        }));
    });
    sightings.dedup();
    sightings
}
