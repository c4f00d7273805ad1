//! Collects the files of a schema from the disk.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use phera_wire::{Bundle, Error, Result};

use super::files::{SchemaFile, resolve, room_beside};

/// Reads a schema and every file that it refers to by a relative path. Other locations are skipped,
/// and compiling reports them if they were needed.
pub(in crate::views) fn gather(root: &Path) -> Result<Bundle> {
    let root = absolute(root).map_err(|error| unreadable(&root.display().to_string(), &error))?;
    // Paths in the bundle start at the highest folder that any location reaches.
    let mut top = root.matches('/').count();
    let mut files = BTreeMap::<String, Vec<u8>>::new();
    let mut pending = vec![(root.clone(), None)];
    while let Some((path, referrer)) = pending.pop() {
        if files.contains_key(&path) {
            continue;
        }
        let content = read(&path, room(&files)?).map_err(|error| match referrer {
            Some(referrer) => unreadable(&format!("{path}, which {referrer} refers to"), &error),
            None => unreadable(&path, &error),
        })?;
        files.insert(path.clone(), content);
        room(&files)?;
        let file = SchemaFile::parse(&files[&path]).map_err(|error| error.context(&path))?;
        let targets = file
            .directives()
            .filter_map(|to| resolve(&path, to.location));
        for (target, shallowest) in targets {
            top = top.min(shallowest);
            pending.push((target, Some(path.clone())));
        }
    }
    let relative = |path: &str| path.split('/').skip(top).collect::<Vec<_>>().join("/");
    let files = files.into_iter();
    Ok(Bundle {
        root: relative(&root),
        files: files
            .map(|(path, bytes)| (relative(&path), bytes.into()))
            .collect(),
    })
}

fn room(files: &BTreeMap<String, Vec<u8>>) -> Result<usize> {
    room_beside(files.iter().map(|(path, content)| (path, &content[..])))
}

/// The root's absolute path. If the root is itself a link it is not followed, since its locations
/// are relative to the link's folder.
fn absolute(root: &Path) -> io::Result<String> {
    let root = std::path::absolute(root)?;
    let (folder, name) = root
        .parent()
        .zip(root.file_name())
        .ok_or(io::ErrorKind::IsADirectory)?;
    let path = folder
        .canonicalize()?
        .join(name)
        .into_os_string()
        .into_string();
    path.map_err(|_| io::Error::other("its path is not UTF-8"))
}

/// Reads one byte more than there is room for, so that the excess is noticed.
fn read(path: &str, room: usize) -> io::Result<Vec<u8>> {
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a file"));
    }
    let mut content = Vec::new();
    File::open(path)?
        .take(room as u64 + 1)
        .read_to_end(&mut content)?;
    Ok(content)
}

fn unreadable(what: &str, error: &io::Error) -> Error {
    Error::bad_input(format_args!("cannot read the schema {what}: {error}"))
}
