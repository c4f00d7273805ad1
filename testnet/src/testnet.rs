//! A testnet's folder, and its members' processes.

use std::collections::HashMap;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use phera_net::daemon::{self, Launch, Lifetime, Started};
use phera_net::{Home, IoContext, Program};
use phera_wire::{Error, Label, Result};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::wan::Namespace;
use crate::{Member, Release, Topology, Wan};

pub(crate) const TOPOLOGY_FILE: &str = ".topology.toml";
/// Holds a link to a release's folder for each member that runs on one. It is on disk so that
/// later commands on the same testnet find it.
const RELEASES_FOLDER: &str = ".releases";
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Testnet {
    dir: PathBuf,
    executable: PathBuf,
    /// For the members that run on a machine of a [`Wan`].
    machines: Mutex<HashMap<String, Arc<Namespace>>>,
    lifetime: Lifetime,
    /// The daemons that this process started, or `None` after `halt`.
    launches: Mutex<Option<HashMap<String, Launch>>>,
    scratch: Option<TempDir>,
}

impl Testnet {
    /// The testnet in `dir`, whose daemons outlive this process.
    pub(crate) fn at(dir: &Path) -> Result<Self> {
        let executable = std::env::current_exe().map_err(Error::failed)?;
        Ok(Self {
            dir: dir.to_owned(),
            executable,
            machines: Mutex::default(),
            lifetime: Lifetime::Detached,
            launches: Mutex::new(Some(HashMap::new())),
            scratch: None,
        })
    }

    /// An empty testnet in a temporary folder. Its daemons, which are run from the `phera-testnet`
    /// at `executable`, stop when this is dropped or this process dies.
    pub fn temporary(executable: &Path) -> Result<Self> {
        let scratch = tempfile::Builder::new().prefix("phera-").tempdir();
        let scratch = scratch.map_err(|error| {
            Error::failed(format_args!("cannot make a temporary folder: {error}"))
        })?;
        let mut testnet = Self::at(scratch.path())?;
        (testnet.executable, testnet.lifetime, testnet.scratch) =
            (executable.to_owned(), Lifetime::Tethered, Some(scratch));
        Ok(testnet)
    }

    /// From now on, runs each member's daemon and commands on the machine of its name.
    pub fn on_wan(&self, wan: &Wan) {
        self.machines.lock().extend(wan.namespaces());
    }

    /// Has `guest` run wherever `member` does.
    pub(crate) fn share_machine(&self, member: &str, guest: &str) {
        let mut machines = self.machines.lock();
        let shared = machines.get(member).cloned();
        machines.extend(shared.map(|machine| (guest.to_owned(), machine)));
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// Enrols and starts every member, and returns when all are ready. If that fails, it stops them.
    pub fn up(&self, topology: &Topology) -> Result<()> {
        crate::launch::build(self, topology).inspect_err(|_| self.halt())
    }

    pub fn node(&self, name: &str) -> Member {
        self.as_program(Program::Node, name)
    }

    pub fn supernode(&self, name: &str) -> Member {
        self.as_program(Program::Supernode, name)
    }

    fn as_program(&self, program: Program, name: &str) -> Member {
        let home = Home::at(program, self.dir.join(&*phera_policy::nfc(name)));
        let release = fs::read_link(self.release_link(name)).ok();
        let executable = match &release {
            Some(folder) => folder.join(program.name()),
            None => self.executable.clone(),
        };
        Member {
            name: name.to_owned(),
            home,
            executable,
            release,
            machine: self.machines.lock().get(name).cloned(),
        }
    }

    fn release_link(&self, name: &str) -> PathBuf {
        let links = self.dir.join(RELEASES_FOLDER);
        links.join(&*phera_policy::nfc(name))
    }

    /// Has a member run on `release`, or with `None` on the testnet's own executable. It holds for
    /// the member's next command and its daemon's next start, and may be set before it has joined.
    pub fn set_release(&self, name: &str, release: Option<&Release>) -> Result<()> {
        let link = self.release_link(name.parse::<Label>()?.as_str());
        if link.is_symlink() {
            fs::remove_file(&link).at("remove", &link)?;
        }
        let Some(release) = release else {
            return Ok(());
        };
        fs::create_dir_all(self.dir.join(RELEASES_FOLDER))
            .and_then(|()| symlink(release.folder(), &link))
            .at("create", &link)
    }

    /// Stops a member, and starts it again on the testnet's own executable.
    pub fn upgrade(&self, name: &str) -> Result<Started> {
        let name = self.member(name)?.name;
        self.stop(&name)?;
        self.set_release(&name, None)?;
        self.start(&name)
    }

    /// Supernodes first. Members that have joined since `up` are included.
    pub fn members(&self) -> Vec<Member> {
        let folders = fs::read_dir(&self.dir).into_iter().flatten().flatten();
        let mut members: Vec<_> = folders
            .filter_map(|folder| self.member(folder.file_name().to_str()?).ok())
            .collect();
        members.sort_by_key(|member| (member.home.program() == Program::Node, member.name.clone()));
        members
    }

    pub fn member(&self, name: &str) -> Result<Member> {
        let short = name.split_once('@').map_or(name, |(name, _)| name);
        let found = [self.supernode(short), self.node(short)]
            .into_iter()
            .find(|member| member.home.database_path().exists());
        found.ok_or_else(|| {
            Error::not_found(format_args!(
                "the testnet in {} has no member {name:?}; `phera-testnet status` lists them",
                self.dir.display()
            ))
        })
    }

    /// Starts a member's daemon, and returns when it is ready.
    pub fn start(&self, name: &str) -> Result<Started> {
        let member = self.member(name)?;
        let mut launch = member.on_its_machine(|| {
            Launch::spawn_from(&member.executable, &member.home, self.lifetime)
        })?;
        let started = launch.ready().map_err(|error| error.context(name));
        let surplus = match (&started, &mut *self.launches.lock()) {
            (Ok(_), Some(launches)) => launches.insert(member.name, launch),
            _ => Some(launch),
        };
        surplus.into_iter().for_each(Launch::end);
        self.check_not_halted().and(started)
    }

    /// Sends SIGTERM, as a service manager does, and returns when the process has gone.
    pub fn stop(&self, name: &str) -> Result<()> {
        let home = self.member(name)?.home;
        self.signal(&home, Signal::TERM);
        self.signal(&home, Signal::CONT);
        daemon::wait_until_gone(&home, PATIENCE)
    }

    /// Sends SIGKILL, and returns when the process has gone.
    pub fn kill(&self, name: &str) -> Result<()> {
        let home = self.member(name)?.home;
        self.signal(&home, Signal::KILL);
        daemon::wait_until_gone(&home, PATIENCE)
    }

    /// Freezes a daemon with its connections open, as a hung machine or a pulled cable does.
    pub fn pause(&self, name: &str) -> Result<()> {
        self.member(name)
            .map(|member| self.signal(&member.home, Signal::STOP))
    }

    pub fn resume(&self, name: &str) -> Result<()> {
        self.member(name)
            .map(|member| self.signal(&member.home, Signal::CONT))
    }

    /// The id comes from the folder's lock, so it is never that of an unrelated process.
    fn signal(&self, home: &Home, signal: Signal) {
        if let Some(pid) = home.pid().and_then(Pid::from_raw) {
            let _ = kill_process(pid, signal);
        }
    }

    /// Stops every daemon, and returns how many were running. Their folders stay.
    pub fn down(&self) -> Result<usize> {
        let running: Vec<_> = self
            .members()
            .into_iter()
            .filter(|member| member.home.is_running())
            .collect();
        // Nodes go first, or they would fail over as their supernodes stop.
        for program in [Program::Node, Program::Supernode] {
            let homes = || {
                running
                    .iter()
                    .map(|member| &member.home)
                    .filter(|home| home.program() == program)
            };
            for home in homes() {
                self.signal(home, Signal::TERM);
                self.signal(home, Signal::CONT);
            }
            for home in homes()
                .filter(|home| daemon::wait_until_gone(home, Duration::from_secs(10)).is_err())
            {
                self.signal(home, Signal::KILL);
                daemon::wait_until_gone(home, PATIENCE)?;
            }
        }
        Ok(running.len())
    }

    /// Stops the daemons that this process started, and lets it start no more.
    pub(crate) fn halt(&self) {
        let launches = self.launches.lock().take();
        launches
            .into_iter()
            .flatten()
            .for_each(|(_, launch)| launch.end());
    }

    pub(crate) fn check_not_halted(&self) -> Result<()> {
        self.launches
            .lock()
            .as_ref()
            .map(drop)
            .ok_or_else(|| Error::failed("interrupted"))
    }
}

impl Drop for Testnet {
    fn drop(&mut self) {
        if self.lifetime == Lifetime::Tethered {
            self.halt();
        }
    }
}

/// Polls until `check` yields something, for up to a minute.
pub fn wait_for<T>(what: &str, mut check: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let deadline = Instant::now() + PATIENCE;
    let mut pause = Duration::from_millis(10);
    loop {
        if let Some(found) = check()? {
            return Ok(found);
        }
        if Instant::now() > deadline {
            return Err(Error::failed(format_args!("gave up waiting until {what}")));
        }
        std::thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(200));
    }
}
