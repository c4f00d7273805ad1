//! Backups: a tar archive of a daemon's key, settings and databases as they stood at one instant,
//! and its audit trail. Its last entry lists the others with their hashes, so that a damaged or cut one is refused.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use phera_wire::Result;
use serde::{Deserialize, Serialize};

use super::secret::SecretWriter;
use super::secret::kind::is_state;
use super::{Home, IoContext, db};
use crate::runtime::Clock;
use crate::runtime::text::size;

pub(super) const INDEX: &str = "phera-backup.json";
pub(super) const FORMAT: u32 = 1;
/// Where a node's items go in the archive.
pub(super) const DATA: &str = "data/";
pub(super) const AUDIT: &str = "audit/";

#[derive(Serialize, Deserialize)]
pub(super) struct Index {
    pub(super) format: u32,
    pub(super) program: String,
    pub(super) made: String,
    /// Each file's BLAKE3 hash.
    pub(super) files: BTreeMap<String, String>,
}

/// Copies the state into a new scratch folder. The caller is the daemon, or holds its lock.
pub(crate) fn copy_state(home: &Home) -> Result<PathBuf> {
    let folder = home.scratch()?;
    db::while_none_is_written(|| {
        for entry in fs::read_dir(home.dir()).at("read", home.dir())? {
            let entry = entry.at("read", home.dir())?;
            if entry.file_name().to_str().is_some_and(is_state) {
                let copy = folder.path().join(entry.file_name());
                fs::copy(entry.path(), copy).at("copy", &entry.path())?;
            }
        }
        Ok(())
    })?;
    copy_trail(&home.path(AUDIT), &folder.path().join(AUDIT))?;
    Ok(folder.keep())
}

/// Segments only grow, so they are linked. The anchor goes first, and so is never ahead of them.
fn copy_trail(from: &Path, to: &Path) -> Result<()> {
    fs::create_dir(to).at("create", to)?;
    let _or_a_gap_is_recorded = fs::copy(from.join("anchor"), to.join("anchor"));
    let names = if from.exists() {
        names_in(from)?
    } else {
        Vec::new()
    };
    for name in names.iter().filter(|name| name.ends_with(".trail")) {
        let (segment, twin) = (from.join(name), to.join(name));
        match fs::hard_link(&segment, &twin).or_else(|_| fs::copy(&segment, &twin).map(drop)) {
            // Retention has just deleted it.
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            linked => linked.at("copy", &segment)?,
        }
    }
    Ok(())
}

/// A copy of the state, which can be opened as a folder of its own and is deleted afterwards.
pub struct Snapshot(pub(crate) Home);

impl Snapshot {
    pub fn home(&self) -> &Home {
        &self.0
    }

    /// Writes the archive unencrypted, with these files of a node's store.
    pub fn write(self, path: &Path, data: &[PathBuf]) -> Result<String> {
        let done = self.write_to(&mut SecretWriter::at(path, None)?, data)?;
        Ok(done + "; it holds this member's private key, so keep it as secret as that")
    }

    /// Writes the archive, with these files of a node's store. A file appears whole or not at all.
    pub fn write_to(self, output: &mut SecretWriter, data: &[PathBuf]) -> Result<String> {
        let state = names_in(self.0.dir())?.into_iter();
        let state = state.filter(|name| is_state(name));
        let trail = names_in(&self.0.path(AUDIT))?.into_iter();
        let state = state.chain(trail.map(|name| AUDIT.to_owned() + &name));
        let state = state.map(|name| (self.0.path(&name), name));
        let data = data.iter().map(|path| {
            let name = path.file_name().unwrap_or_default().display();
            (path.clone(), format!("{DATA}{name}"))
        });
        let bytes = output.write(|output| self.pack(state.chain(data), output))?;
        Ok(format!("wrote {} to {}", size(bytes), output.name()))
    }

    /// Takes each file with its name in the archive.
    fn pack(
        &self,
        sources: impl Iterator<Item = (PathBuf, String)>,
        output: impl Write,
    ) -> io::Result<()> {
        let mut archive = tar::Builder::new(output);
        let mut files = BTreeMap::new();
        for (source, name) in sources {
            let file = match File::open(&source) {
                // A version that was removed since the snapshot.
                Err(error) if error.kind() == io::ErrorKind::NotFound && name.starts_with(DATA) => {
                    continue;
                }
                file => file.at("read", &source).map_err(io::Error::other)?,
            };
            let length = file.metadata()?.len();
            let mut content = Hashed::new(file);
            append(&mut archive, &name, length, &mut content)?;
            files.insert(name, content.hash());
        }
        let index = serde_json::to_vec_pretty(&Index {
            format: FORMAT,
            program: self.0.program().name().into(),
            made: Clock::default().now().to_string(),
            files,
        })?;
        append(&mut archive, INDEX, index.len() as u64, &index[..])?;
        archive.finish()
    }
}

impl Drop for Snapshot {
    fn drop(&mut self) {
        let _or_the_next_start_does = fs::remove_dir_all(self.0.dir());
    }
}

fn append(
    archive: &mut tar::Builder<impl Write>,
    name: &str,
    length: u64,
    content: impl Read,
) -> io::Result<()> {
    let mut header = tar::Header::new_gnu();
    header.set_size(length);
    header.set_mode(0o600);
    header.set_mtime(Clock::default().now().millis().unsigned_abs() / 1000);
    archive.append_data(&mut header, name, content.take(length))
}

pub(super) struct Hashed<R>(R, blake3::Hasher);

impl<R> Hashed<R> {
    pub(super) fn new(content: R) -> Self {
        Self(content, blake3::Hasher::new())
    }

    /// Of what has been read.
    pub(super) fn hash(&self) -> String {
        self.1.finalize().to_string()
    }
}

impl<R: Read> Read for Hashed<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        self.1.update(&buffer[..length]);
        Ok(length)
    }
}

pub(super) fn names_in(folder: &Path) -> Result<Vec<String>> {
    let entries = fs::read_dir(folder).at("read", folder)?;
    let names = entries.map(|entry| Ok(entry?.file_name().display().to_string()));
    names.collect::<io::Result<_>>().at("read", folder)
}
