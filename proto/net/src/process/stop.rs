//! Stopping a daemon from another process.

use std::fmt;
use std::time::{Duration, Instant};

use phera_wire::{Error, Result};
use serde::Serialize;

use super::LOG_FILE;
use crate::control::{self, Message};
use crate::disk::Home;
use crate::runtime::block_on;

/// How long the `stop` command waits.
const STOP_TIMEOUT: Duration = Duration::from_secs(10);
const EXIT_POLL: Duration = Duration::from_millis(5);

#[derive(Debug, Serialize)]
pub struct Stopped {
    was_running: bool,
}

impl fmt::Display for Stopped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.was_running {
            "stopped"
        } else {
            "it was not running"
        })
    }
}

/// The `stop` command. It returns once the process has let go of its folder.
pub fn stop(home: &Home) -> Result<Stopped> {
    home.check_set_up()?;
    let was_running = home.is_running();
    if was_running {
        let asking = control::exchange::<()>(home, Message::<()>::Stop, |_| ());
        // Whether it answered matters less than whether it went.
        let _ = block_on(async {
            tokio::time::timeout(STOP_TIMEOUT, asking)
                .await
                .map_err(Error::failed)?
        });
        wait_until_gone(home, STOP_TIMEOUT)?;
    }
    Ok(Stopped { was_running })
}

pub fn wait_until_gone(home: &Home, patience: Duration) -> Result<()> {
    let deadline = Instant::now() + patience;
    while let Some(pid) = home.pid() {
        if Instant::now() > deadline {
            return Err(Error::failed(format_args!(
                "process {pid} has not stopped; see {}, or end it with `kill -9 {pid}`",
                home.path(LOG_FILE).display()
            )));
        }
        std::thread::sleep(EXIT_POLL);
    }
    Ok(())
}
