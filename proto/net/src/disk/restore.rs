//! Unpacking a backup, verifying it, and putting it in place.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use phera_wire::{Error, Result};
use tempfile::TempDir;

use super::backup::{AUDIT, DATA, FORMAT, Hashed, INDEX, Index, names_in};
use super::secret::SecretReader;
use super::secret::kind::{BACKUP, is_state};
use super::{Home, IoContext, Settings, open_new_private, sync_folder};

/// At about 150 bytes a file, this is above the most versions that a node can hold.
const MAX_INDEX_BYTES: u64 = 1 << 30;

/// A backup that has been unpacked and verified, and can be looked at before it is installed.
pub struct Unpacked {
    destination: Home,
    folder: TempDir,
    pub made: String,
    // Fields are dropped in order, so this goes after the folder and before the lock.
    scaffold: Scaffold,
    _lock: File,
}

impl Unpacked {
    /// Reads one that is not encrypted.
    pub fn read(destination: &Home, path: &Path) -> Result<Self> {
        Self::read_from(destination, &mut SecretReader::unencrypted(path)?)
    }

    pub fn read_from(destination: &Home, file: &mut SecretReader) -> Result<Self> {
        file.check_kind(BACKUP)?;
        if destination.is_set_up() || destination.path("member.key").exists() {
            return Err(Error::bad_input(format_args!(
                "{} already holds a member, and a restore replaces nothing; move that folder \
                 aside, or choose another with --dir",
                destination.dir().display()
            )));
        }
        let (scaffold, lock, folder) = Scaffold::put_up(destination)?;
        let mut unpacked = Self {
            destination: destination.clone(),
            folder,
            made: String::new(),
            scaffold,
            _lock: lock,
        };
        let name = file.name().to_owned();
        let index = match unpack(file, unpacked.folder.path()) {
            Err(error) if error.raw_os_error().is_none() => Err(Error::bad_input(format_args!(
                "{name} is damaged, cut short or no phera backup ({error}); use another"
            ))),
            index => index.at("unpack", Path::new(&name)),
        }?;
        let fault = if index.format > FORMAT {
            "comes from a newer phera; upgrade".to_owned()
        } else if index.program != destination.program().name() {
            format!("is not this program's; use `{} restore`", index.program)
        } else {
            unpacked.made = index.made;
            return Ok(unpacked);
        };
        Err(Error::bad_input(format_args!("{name} {fault}")))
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

    pub fn install(mut self) -> Result<()> {
        let (from, to) = (self.home(), &self.destination);
        let mut names = names_in(from.dir())?;
        names.retain(|name| is_state(name) && !(name == "settings.toml" && to.path(name).exists()));
        // The folder may be in use, and so may an `audit` in it.
        let trail = names_in(&from.path(AUDIT))?.into_iter();
        names.extend(trail.map(|name| format!("{AUDIT}{name}")));
        if let Some(name) = names
            .iter()
            .find(|it| to.path(it).symlink_metadata().is_ok())
        {
            return Err(Error::bad_input(format_args!(
                "{} is in the way, and a restore replaces nothing; move it aside, or choose another \
                 folder with --dir",
                to.path(name).display()
            )));
        }
        let mut folder = fs::DirBuilder::new();
        let made = folder.recursive(true).mode(0o700).create(to.path(AUDIT));
        made.at("create", &to.path(AUDIT))?;
        self.scaffold.0.clear();
        // A daemon cannot start without its key, so it never starts on half of a restore.
        names.sort_by_key(|name| name == "member.key");
        for name in names {
            fs::rename(from.path(&name), to.path(&name)).at("write", &to.path(&name))?;
        }
        sync_folder(&to.path(AUDIT))?;
        sync_folder(to.dir())
    }
}

/// An error of the archive's own making has no code from the system.
fn unpack(file: &mut SecretReader, folder: &Path) -> io::Result<Index> {
    fs::create_dir(folder.join(DATA))?;
    fs::create_dir(folder.join(AUDIT))?;
    let (mut files, mut found) = (BTreeMap::new(), None);
    for entry in tar::Archive::new(&mut *file).entries()? {
        let entry = entry?;
        let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        if name == INDEX {
            let index = io::BufReader::new(entry.take(MAX_INDEX_BYTES));
            found = Some(serde_json::from_reader::<_, Index>(index)?);
            break;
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
        let mut content = Hashed::new(entry);
        io::copy(&mut content, &mut copy)?;
        copy.sync_all()?;
        files.insert(name, content.hash());
    }
    // An encrypted one is verified only by its end, and the writer of a pipe must get to finish.
    io::copy(file, &mut io::sink())?;
    match found {
        Some(index) if index.files == files => Ok(index),
        Some(_) => Err(io::Error::other("its files do not match their hashes")),
        None => Err(io::Error::other("its index is missing")),
    }
}

/// What was made to unpack in, innermost first. It is taken away unless the restore succeeds.
struct Scaffold(Vec<PathBuf>);

impl Scaffold {
    /// Makes the state folder, locks it, and makes a scratch folder in it.
    fn put_up(home: &Home) -> Result<(Self, File, TempDir)> {
        let folders = home.dir().ancestors().take_while(|it| !it.exists());
        let folders: Vec<_> = folders.map(Path::to_owned).collect();
        let before = names_in(home.dir()).unwrap_or_default();
        home.create()?;
        let (lock, scratch) = (home.lock()?, home.scratch()?);
        let added = names_in(home.dir())?.into_iter();
        let added = added.filter(|name| !before.contains(name));
        let made = added.map(|name| home.path(&name)).chain(folders);
        Ok((Self(made.collect()), lock, scratch))
    }
}

impl Drop for Scaffold {
    fn drop(&mut self) {
        for path in &self.0 {
            let _only_if_empty = fs::remove_file(path).or_else(|_| fs::remove_dir(path));
        }
    }
}
