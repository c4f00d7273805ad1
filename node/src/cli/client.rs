//! Sending a command to the daemon, and printing its report.

use std::net::Shutdown;
use std::thread::JoinHandle;

use phera_net::control::{self, SideChannel};
use phera_net::daemon::block_on;
use phera_net::terminal::{Globals, Report};
use phera_net::{Home, Program};
use phera_wire::{Error, Result};
use serde::de::DeserializeOwned;

use super::progress::ProgressDisplay;
use crate::service::control::Command;
use crate::service::remote::FileCommand;

/// The options of every command, and whether `--progress` is among them.
pub(super) struct Client<'a>(pub(super) &'a Globals, pub(super) bool);

impl Client<'_> {
    pub(super) fn home(&self) -> Result<Home> {
        Home::new(Program::Node, self.0.dir.as_deref())
    }

    pub(super) fn show<R: Report + DeserializeOwned>(&self, command: Command) -> Result<u8> {
        self.0.show(&self.call::<R>(command)?)
    }

    /// Runs a command in the daemon, and shows its progress.
    pub(super) fn call<R: DeserializeOwned>(&self, command: Command) -> Result<R> {
        let (home, mut display) = (self.home()?, ProgressDisplay::new(self.1));
        let report = block_on(control::call_with_progress(&home, command, |it| {
            display.update(it)
        }));
        display.finish();
        report
    }

    /// The same, while `help` serves the daemon on a thread of its own. The report is absent if the
    /// daemon is of the first release, which opens paths by itself.
    pub(super) fn transfer<R: DeserializeOwned, T: Send + 'static>(
        &self,
        transfer: FileCommand,
        help: impl FnOnce(&SideChannel) -> T + Send + 'static,
    ) -> Result<(Result<Option<R>>, JoinHandle<T>)> {
        let home = self.home()?;
        let (own_end, daemons_end) = SideChannel::pair().map_err(Error::failed)?;
        let socket = own_end.stream().try_clone().map_err(Error::failed)?;
        let helper = std::thread::spawn(move || {
            let helped = help(&own_end);
            let _closed_already = own_end.stream().shutdown(Shutdown::Both);
            helped
        });
        let mut display = ProgressDisplay::new(self.1);
        let calling =
            control::call_with_side_channel(&home, transfer, daemons_end, |it| display.update(it));
        let report = block_on(calling);
        display.finish();
        // A frozen daemon never closes its end. What it has sent can still be read.
        let _closed_already = socket.shutdown(Shutdown::Read);
        Ok((report, helper))
    }
}

pub(super) fn daemon_too_old() -> Error {
    Error::failed(
        "the running daemon is of an earlier release, and cannot do this; restart it with \
         `phera-node stop` and `phera-node run --detach`",
    )
}
