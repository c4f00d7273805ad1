//! Running commands as one member of a testnet.

use std::ffi::OsStr;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use phera_net::daemon::block_on;
use phera_net::{Home, IoContext, control, within};
use phera_wire::{Error, ErrorKind, Result};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::wan::Namespace;

#[derive(Clone, Debug)]
pub struct Member {
    pub(crate) name: String,
    pub(crate) home: Home,
    pub(crate) executable: PathBuf,
    /// The folder of the release that it runs on, unless that is the testnet's own.
    pub(crate) release: Option<PathBuf>,
    pub(crate) machine: Option<Arc<Namespace>>,
}

impl Member {
    pub fn home(&self) -> &Home {
        &self.home
    }

    pub fn dir(&self) -> &Path {
        self.home.dir()
    }

    /// The version of the program that it runs on.
    pub fn version(&self) -> Result<String> {
        match &self.release {
            Some(folder) => crate::release::version_of(folder, self.home.program()),
            None => Ok(env!("CARGO_PKG_VERSION").to_owned()),
        }
    }

    /// Its own program, pointed at its own folder.
    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.executable);
        command
            .arg0(self.home.program().name())
            .env_remove("PHERA_ROOT_KEY")
            .arg("--dir")
            .arg(self.dir());
        command
    }

    pub(crate) fn on_its_machine<T: Send>(
        &self,
        work: impl FnOnce() -> Result<T> + Send,
    ) -> Result<T> {
        match &self.machine {
            Some(machine) => machine.enter(work),
            None => work(),
        }
    }

    /// Starts a command with `--json`.
    pub fn spawn<S: AsRef<OsStr>>(&self, args: impl IntoIterator<Item = S>) -> Result<Running> {
        self.spawn_command(self.command(), args)
    }

    /// The same, with `folder` as its working folder.
    pub(crate) fn spawn_in(&self, folder: &Path, args: &[String]) -> Result<Running> {
        let mut command = self.command();
        command.current_dir(folder);
        self.spawn_command(command, args)
    }

    fn spawn_command<S: AsRef<OsStr>>(
        &self,
        mut command: Command,
        args: impl IntoIterator<Item = S>,
    ) -> Result<Running> {
        command
            .arg("--json")
            .args(args)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        Ok(Running {
            member: self.name.clone(),
            child: Some(self.on_its_machine(|| command.spawn().at("run", &self.executable))?),
        })
    }

    /// Runs a command with `--json`, whatever comes of it.
    pub fn run<S: AsRef<OsStr>>(&self, args: impl IntoIterator<Item = S>) -> Result<Output> {
        self.spawn(args)?.finish()
    }

    /// What `status` says, unless the daemon is frozen.
    pub(crate) fn status_within_a_moment(&self) -> Option<Value> {
        block_on(within(
            Duration::from_secs(2),
            control::call(&self.home, "Status"),
        ))
        .ok()
    }

    /// Runs a command that must succeed, and returns its JSON.
    pub fn ok<S: AsRef<OsStr>>(&self, args: impl IntoIterator<Item = S>) -> Result<Value> {
        self.run(args)?.into_json()
    }
}

/// A command in progress. Dropping it interrupts it.
#[derive(Debug)]
pub struct Running {
    member: String,
    child: Option<Child>,
}

impl Running {
    pub fn has_finished(&mut self) -> bool {
        self.child
            .as_mut()
            .is_none_or(|child| !matches!(child.try_wait(), Ok(None)))
    }

    /// Sends what Ctrl-C sends.
    pub(crate) fn interrupt(&self) {
        if let Some(child) = &self.child {
            let _ = kill_process(Pid::from_child(child), Signal::INT);
        }
    }

    /// Waits for it, and kills it if it takes longer than `patience`.
    pub(crate) fn finish_within(self, patience: Duration) -> Result<Output> {
        let pid = self.child.as_ref().map(Pid::from_child);
        let (finished, has_finished) = mpsc::channel::<()>();
        std::thread::scope(|scope| {
            scope.spawn(move || {
                if let (Err(RecvTimeoutError::Timeout), Some(pid)) =
                    (has_finished.recv_timeout(patience), pid)
                {
                    let _ = kill_process(pid, Signal::KILL);
                }
            });
            let _finished = finished;
            self.finish()
        })
    }

    pub fn finish(mut self) -> Result<Output> {
        let child = self
            .child
            .take()
            .ok_or_else(|| Error::failed("the command has already been waited for"))?;
        let output = child.wait_with_output().map_err(Error::failed)?;
        Ok(Output {
            member: std::mem::take(&mut self.member),
            code: output.status.code().unwrap_or(-1),
            json: serde_json::from_slice(&output.stdout).unwrap_or_default(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        })
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

#[derive(Clone, Debug)]
pub struct Output {
    member: String,
    /// The exit code, or -1 if a signal ended it.
    pub code: i32,
    /// Null if it printed no JSON.
    pub json: Value,
    pub(crate) stdout: String,
    pub stderr: String,
}

impl Output {
    /// The JSON of a command that exited 0, or else its error.
    pub fn into_json(self) -> Result<Value> {
        if self.code == 0 {
            return Ok(self.json);
        }
        let unexplained = || {
            Error::new(
                ErrorKind::Failed,
                format_args!("exit code {}: {} {}", self.code, self.json, self.stderr),
            )
        };
        Err(serde_json::from_value(self.json["error"].clone())
            .unwrap_or_else(|_| unexplained())
            .context(&self.member))
    }
}
