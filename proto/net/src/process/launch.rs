//! Starting a daemon in the background.

use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use phera_wire::{Error, Result};

use super::{LOG_FILE, Started, log};
use crate::disk::{Home, IoContext};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lifetime {
    Detached,
    /// It stops when its [`Launch`] is dropped or this process dies, however that happens.
    Tethered,
}

/// A daemon that this process started in the background.
pub struct Launch {
    home: Home,
    child: Child,
}

impl Launch {
    /// Runs this same executable under the daemon's name, by which `phera-testnet` knows its part.
    pub fn spawn(home: &Home, lifetime: Lifetime) -> Result<Self> {
        Self::spawn_from(
            &std::env::current_exe().map_err(Error::failed)?,
            home,
            lifetime,
        )
    }

    pub fn spawn_from(
        executable: &std::path::Path,
        home: &Home,
        lifetime: Lifetime,
    ) -> Result<Self> {
        home.check_set_up()?;
        let mut command = Command::new(executable);
        command
            .arg0(home.program().name())
            .args(["run", "--launched", "--dir"])
            .arg(home.dir());
        match lifetime {
            Lifetime::Detached => command.stdin(Stdio::null()),
            Lifetime::Tethered => command.arg("--tethered").stdin(Stdio::piped()),
        };
        let errors = log::open(&home.path(LOG_FILE)).map_or_else(|_| Stdio::null(), Stdio::from);
        command
            .current_dir("/")
            .stdout(Stdio::piped())
            .stderr(errors);
        Ok(Self {
            home: home.clone(),
            child: command.spawn().at("run", executable)?,
        })
    }

    /// Waits until the daemon is ready, or has said why it cannot start.
    pub fn ready(&mut self) -> Result<Started> {
        let mut line = String::new();
        if let Some(output) = self.child.stdout.take() {
            let _ = BufReader::new(output).read_line(&mut line);
        }
        serde_json::from_str(&line).unwrap_or_else(|_| {
            let log = self.home.path(LOG_FILE);
            Err(Error::failed(format_args!(
                "the daemon ended as it started; see {}",
                log.display()
            )))
        })
    }

    /// Kills the daemon, if it still runs, and waits for it.
    pub fn end(mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
