//! A daemon's state folder.

mod access;

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use phera_wire::{Error, Identity, Result};

use super::{
    IoContext, NetworkSettings, Settings, parse_settings, read_file, read_key, write_key,
    write_private,
};
use crate::runtime::Retry;

/// How the names of scratch folders begin, and how they began in the first release.
const SCRATCH_MARK: &str = ".phera-";
const FIRST_SCRATCH_MARK: &str = ".tmp";
/// Asking whether the daemon runs takes its lock for an instant.
const LOCKING: Retry = Retry::every(Duration::from_millis(10)).attempts(20);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Program {
    Node,
    Supernode,
    Testnet,
}

impl Program {
    pub fn name(self) -> &'static str {
        match self {
            Self::Node => "phera-node",
            Self::Supernode => "phera-supernode",
            Self::Testnet => "phera-testnet",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Home {
    program: Program,
    dir: PathBuf,
}

impl Home {
    /// The folder `dir`, or else the platform's state folder for the program.
    pub fn new(program: Program, dir: Option<&Path>) -> Result<Self> {
        let dir = match dir {
            Some(dir) => std::path::absolute(dir).map_err(|error| {
                Error::bad_input(format_args!("--dir {dir:?} is not usable: {error}"))
            })?,
            None => directories::ProjectDirs::from("", "", program.name())
                .map(|dirs| dirs.state_dir().unwrap_or(dirs.data_local_dir()).to_owned())
                .ok_or_else(|| Error::bad_input("there is no home folder; pass --dir DIR"))?,
        };
        Ok(Self { program, dir })
    }

    /// The folder `dir`, which is absolute.
    pub fn at(program: Program, dir: PathBuf) -> Self {
        Self { program, dir }
    }

    pub fn program(&self) -> Program {
        self.program
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.join(name)
    }

    pub fn database_path(&self) -> PathBuf {
        self.path(self.database_name(self.program))
    }

    fn database_name(&self, program: Program) -> &'static str {
        if program == Program::Node {
            "node.redb"
        } else {
            "supernode.redb"
        }
    }

    /// Written last by `init` and `join`, so that a folder without it was never set up, and one
    /// with it but no database has lost something.
    fn marker_path(&self) -> PathBuf {
        self.path("member")
    }

    pub fn is_set_up(&self) -> bool {
        self.marker_path().exists() || self.database_path().exists()
    }

    pub fn mark_set_up(&self, name: impl std::fmt::Display) -> Result<()> {
        write_private(&self.marker_path(), format!("{name}\n").as_bytes())
    }

    /// Whether a folder holds some member's state, or a copy of it. `has` says whether it has a file.
    pub fn is_state_folder(has: impl Fn(&str) -> bool) -> bool {
        let signs = ["member", "member.key", "node.redb", "supernode.redb"];
        signs.into_iter().filter(|name| has(name)).count() >= 2
    }

    /// Refuses a folder that holds the other daemon's state.
    fn check_kind(&self) -> Result<()> {
        let other = if self.program == Program::Node {
            Program::Supernode
        } else {
            Program::Node
        };
        if !self.path(self.database_name(other)).exists() {
            return Ok(());
        }
        Err(Error::bad_input(format_args!(
            "{} belongs to {}; give {} a folder of its own with --dir",
            self.dir.display(),
            other.name(),
            self.program.name()
        )))
    }

    pub fn check_set_up(&self) -> Result<()> {
        self.check_kind()?;
        if self.is_set_up() {
            return Ok(());
        }
        if access::is_closed(&self.marker_path()) {
            return Err(self.closed_to_this_user(&self.dir));
        }
        let how = match self.program {
            Program::Node => "`phera-node join TICKET`",
            _ => "`phera-supernode init` or `phera-supernode join TICKET`",
        };
        Err(Error::bad_input(format_args!(
            "{} has not joined a network; run {how}, or choose another folder with --dir",
            self.dir.display()
        )))
    }

    /// Makes the folder, for its owner alone. It may also be one that holds a user's files.
    pub fn create(&self) -> Result<()> {
        self.check_kind()?;
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&self.dir)
            .at("create", &self.dir)?;
        if access::is_closed(&self.marker_path()) {
            return Err(self.closed_to_this_user(&self.dir));
        }
        self.protect()
    }

    pub fn identity(&self) -> Result<Identity> {
        let path = self.path("member.key");
        if self.program == Program::Node && !path.exists() {
            return Err(Error::failed(format_args!(
                "{} is missing; restore it from a backup, or replace it with `phera-node rekey`",
                path.display()
            )));
        }
        read_key(&path)
    }

    /// The member's key, which is made on first use.
    pub fn identity_or_new(&self) -> Result<Identity> {
        let path = self.path("member.key");
        if !path.exists() {
            write_key(&path, &Identity::generate())?;
        }
        read_key(&path)
    }

    pub fn settings(&self) -> Result<Settings> {
        self.all_settings().map(|(settings, _)| settings)
    }

    pub fn network_settings(&self) -> Result<NetworkSettings> {
        let (_, network) = self.all_settings()?;
        Ok(network.within(&self.dir))
    }

    fn all_settings(&self) -> Result<(Settings, NetworkSettings)> {
        let path = self.path("settings.toml");
        if !path.exists() {
            return Ok(Default::default());
        }
        let text = phera_policy::decode_text(&read_file(&path)?).map_err(Error::bad_input);
        text.and_then(|text| parse_settings(&text))
            .map_err(|error| error.context(path.display()))
    }

    /// Puts lines at the top of `settings.toml`, and keeps whatever is there.
    pub fn add_settings(&self, lines: &str) -> Result<()> {
        let path = self.path("settings.toml");
        let rest = match path.exists() {
            true => phera_policy::decode_text(&read_file(&path)?).map_err(Error::bad_input)?,
            false => "\n# The daemon reads this file when it starts. docs/reference/settings.md lists the settings.\n".into(),
        };
        write_private(&path, format!("{lines}{rest}").as_bytes())
    }

    /// A new folder for files on their way in or out, on the same disk as the state.
    pub fn scratch(&self) -> Result<tempfile::TempDir> {
        let root = self.scratch_root();
        let _already_there = DirBuilder::new().mode(0o700).create(&root);
        let made = tempfile::Builder::new()
            .prefix(SCRATCH_MARK)
            .tempdir_in(&root);
        made.at("write in", &root)
    }

    pub fn scratch_root(&self) -> PathBuf {
        self.path("scratch")
    }

    /// Deletes only what phera made. The state folder may be one that had a `scratch` already.
    pub(crate) fn clear_scratch(&self) {
        let root = self.scratch_root();
        let is_marked = |name: &str| {
            let random = name
                .strip_prefix(SCRATCH_MARK)
                .or(name.strip_prefix(FIRST_SCRATCH_MARK));
            random.is_some_and(|it| it.len() == 6 && it.bytes().all(|b| b.is_ascii_alphanumeric()))
        };
        for entry in fs::read_dir(&root).into_iter().flatten().flatten() {
            if entry.file_name().to_str().is_some_and(is_marked) {
                let _or_at_the_next_start = fs::remove_dir_all(entry.path());
            }
        }
        let _only_if_empty = fs::remove_dir(root);
    }

    /// Takes the folder for this process, until the file is dropped or the process dies.
    pub fn lock(&self) -> Result<File> {
        self.check_usable()?;
        let path = self.path("daemon.lock");
        let mut options = OpenOptions::new();
        let mut file = options
            .create(true)
            .write(true)
            .mode(0o600)
            .open(&path)
            .at("open", &path)?;
        let mut backoff = LOCKING.start();
        loop {
            match file.try_lock() {
                Ok(()) => {
                    // Overwriting in place needs no new block, so it works on a full disk.
                    writeln!(file, "{:<10}", std::process::id()).at("write", &path)?;
                    return Ok(file);
                }
                Err(TryLockError::WouldBlock) => match backoff.next_wait() {
                    Some(wait) => std::thread::sleep(wait),
                    None => break,
                },
                Err(TryLockError::Error(error)) => return Err(error).at("lock", &path),
            }
        }
        Err(Error::failed(format_args!(
            "{0} is already running in {1}; `{0} stop` stops it",
            self.program.name(),
            self.dir.display()
        )))
    }

    pub fn is_running(&self) -> bool {
        File::open(self.path("daemon.lock"))
            .is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }

    /// The id of the process that holds the folder now. It is never a stale one.
    pub fn pid(&self) -> Option<i32> {
        let path = self.is_running().then(|| self.path("daemon.lock"))?;
        fs::read_to_string(path).ok()?.trim().parse().ok()
    }
}
