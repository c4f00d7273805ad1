//! Backups: a tar archive of a daemon's key, settings and databases as they stood at one instant,
//! and its audit trail. Its last entry lists the others with their hashes, so that a damaged or cut one is refused.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use phera_wire::{Error, Result};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use super::secret::is_state;
use super::{Home, IoContext, Settings, db, open_new_private, parent_of, sync_folder};
use crate::runtime::Clock;
use crate::runtime::text::size;

const INDEX: &str = "phera-backup.json";
const FORMAT: u32 = 1;
/// At about 150 bytes a file, this is above the most versions that a node can hold.
const MAX_INDEX_BYTES: u64 = 1 << 30;
/// Where a node's items go in the archive.
const DATA: &str = "data/";
const AUDIT: &str = "audit/";

#[derive(Serialize, Deserialize)]
struct Index {
    format: u32,
    program: String,
    made: String,
    /// Each file's BLAKE3 hash.
    files: BTreeMap<String, String>,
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

    /// Writes the archive, with these files of a node's store. It appears whole or not at all.
    pub fn write(self, path: &Path, data: &[PathBuf]) -> Result<String> {
        if path.symlink_metadata().is_ok() {
            return Err(Error::bad_input(format_args!(
                "{} already exists; give each backup a name of its own",
                path.display()
            )));
        }
        let draft = tempfile::NamedTempFile::new_in(parent_of(path)).at("write", path)?;
        let mut archive = tar::Builder::new(BufWriter::new(draft.as_file()));
        let mut files = BTreeMap::new();
        let state = names_in(self.0.dir())?.into_iter();
        let state = state.filter(|name| is_state(name));
        let trail = names_in(&self.0.path(AUDIT))?.into_iter();
        let state = state.chain(trail.map(|name| AUDIT.to_owned() + &name));
        let state = state.map(|name| (self.0.path(&name), name));
        let data = data.iter().map(|path| {
            let name = path.file_name().unwrap_or_default().display();
            (path.clone(), format!("{DATA}{name}"))
        });
        for (source, name) in state.chain(data) {
            let file = match File::open(&source) {
                // A version that was removed since the snapshot.
                Err(error) if error.kind() == io::ErrorKind::NotFound && name.starts_with(DATA) => {
                    continue;
                }
                file => file.at("read", &source)?,
            };
            let length = file.metadata().at("read", &source)?.len();
            let mut content = Hashed(file, blake3::Hasher::new());
            append(&mut archive, &name, length, &mut content).at("write", path)?;
            files.insert(name, content.1.finalize().to_string());
        }
        let index = Index {
            format: FORMAT,
            program: self.0.program().name().into(),
            made: Clock::default().now().to_string(),
            files,
        };
        let finish = || {
            let index = serde_json::to_vec_pretty(&index)?;
            append(&mut archive, INDEX, index.len() as u64, &index[..])?;
            archive.into_inner()?.flush()?;
            draft.as_file().sync_all()?;
            draft.as_file().metadata()
        };
        let bytes = finish().at("write", path)?.len();
        let placed = draft.persist_noclobber(path);
        placed.map_err(|failure| failure.error).at("write", path)?;
        sync_folder(parent_of(path))?;
        Ok(format!(
            "wrote {} ({}); it holds this member's private key, so keep it as secret as that",
            path.display(),
            size(bytes)
        ))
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

struct Hashed<R>(R, blake3::Hasher);

impl<R: Read> Read for Hashed<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        self.1.update(&buffer[..length]);
        Ok(length)
    }
}

fn names_in(folder: &Path) -> Result<Vec<String>> {
    let entries = fs::read_dir(folder).at("read", folder)?;
    let names = entries.map(|entry| Ok(entry?.file_name().display().to_string()));
    names.collect::<io::Result<_>>().at("read", folder)
}

/// A backup that has been unpacked and verified, and can be looked at before it is installed.
pub struct Unpacked {
    destination: Home,
    folder: TempDir,
    pub made: String,
    _lock: File,
}

impl Unpacked {
    pub fn read(destination: &Home, path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|error| {
            Error::bad_input(format_args!("cannot read {}: {error}", path.display()))
        })?;
        if destination.is_set_up() || destination.path("member.key").exists() {
            return Err(Error::bad_input(format_args!(
                "{} already holds a member, and a restore replaces nothing; move that folder \
                 aside, or choose another with --dir",
                destination.dir().display()
            )));
        }
        destination.create()?;
        let (lock, folder) = (destination.lock()?, destination.scratch()?);
        let index = match unpack(file, folder.path()) {
            Err(error) if error.raw_os_error().is_none() => Err(Error::bad_input(format_args!(
                "{} is damaged, cut short or no phera backup ({error}); use another",
                path.display()
            ))),
            unpacked => unpacked.at("unpack", path),
        }?;
        let fault = if index.format > FORMAT {
            "comes from a newer phera; upgrade".to_owned()
        } else if index.program != destination.program().name() {
            format!("is not this program's; use `{} restore`", index.program)
        } else {
            return Ok(Self {
                destination: destination.clone(),
                folder,
                made: index.made,
                _lock: lock,
            });
        };
        Err(Error::bad_input(format_args!("{} {fault}", path.display())))
    }

    pub fn home(&self) -> Home {
        Home::at(self.destination.program(), self.folder.path().to_owned())
    }

    /// The files of a node's store.
    pub fn data(&self) -> Result<Vec<PathBuf>> {
        let folder = self.folder.path().join(DATA);
        let names = names_in(&folder)?.into_iter();
        Ok(names.map(|name| folder.join(name)).collect())
    }

    /// Settings that are already in the folder stay, since a new machine may need other addresses.
    pub fn settings(&self) -> Result<Settings> {
        match self.destination.path("settings.toml").exists() {
            true => self.destination.settings(),
            false => self.home().settings(),
        }
    }

    pub fn install(self) -> Result<()> {
        let (from, to) = (self.home(), &self.destination);
        let mut names = names_in(from.dir())?;
        names.retain(|name| is_state(name) && !(name == "settings.toml" && to.path(name).exists()));
        names.push(AUDIT.into());
        // A daemon cannot start without its key, so it never starts on half of a restore.
        names.sort_by_key(|name| name == "member.key");
        for name in names {
            fs::rename(from.path(&name), to.path(&name)).at("write", &to.path(&name))?;
        }
        sync_folder(to.dir())
    }
}

/// An error of the archive's own making has no code from the system.
fn unpack(file: File, folder: &Path) -> io::Result<Index> {
    fs::create_dir(folder.join(DATA))?;
    fs::create_dir(folder.join(AUDIT))?;
    let mut files = BTreeMap::new();
    for entry in tar::Archive::new(BufReader::new(file)).entries()? {
        let entry = entry?;
        let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        if name == INDEX {
            let index: Index = serde_json::from_reader(entry.take(MAX_INDEX_BYTES))?;
            return match index.files == files {
                true => Ok(index),
                false => Err(io::Error::other("its files do not match their hashes")),
            };
        }
        let last_part = name.strip_prefix(DATA).or(name.strip_prefix(AUDIT));
        let last_part = last_part.unwrap_or(&name);
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
        if !last_part.bytes().all(is_plain)
            || !last_part.starts_with(char::is_alphanumeric)
            || files.contains_key(&name)
        {
            return Err(io::Error::other("it holds a file that no backup does"));
        }
        let mut copy = open_new_private(&folder.join(&name))?;
        let mut content = Hashed(entry, blake3::Hasher::new());
        io::copy(&mut content, &mut copy)?;
        copy.sync_all()?;
        files.insert(name, content.1.finalize().to_string());
    }
    Err(io::Error::other("its index is missing"))
}
