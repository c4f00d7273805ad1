//! How commands reach a running daemon: JSON frames over a Unix socket in its folder. Whoever can
//! open the socket can read the member's key too, so there is no further authentication.

mod client;
mod job;
mod server;
mod side_channel;

use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::sync::Arc;

use phera_wire::{Error, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub(crate) use self::client::exchange;
pub use self::client::{call, call_with_progress, call_with_side_channel};
pub(crate) use self::job::{Job, Update};
pub use self::job::{Meter, Progress};
pub(crate) use self::server::{listen, remove_socket, start};
pub use self::side_channel::SideChannel;
use crate::disk::{Home, IoContext};

const SOCKET: &str = "control.sock";
/// `sockaddr_un` holds 104 bytes on some systems.
const MAX_SOCKET_PATH: usize = 100;
const MAX_REPLY_BYTES: usize = 1 << 30;

/// What a daemon does for commands.
pub trait Service: Send + Sync + 'static {
    type Command: DeserializeOwned + Send;

    /// The future is dropped if the command's process goes away, as it does on Ctrl-C.
    fn handle(
        self: Arc<Self>,
        command: Self::Command,
        meter: Meter,
    ) -> impl Future<Output = Result<Value>> + Send;

    /// The same for a command that stays at hand on a side channel. The channel is shut down when
    /// the future is dropped, so a call that blocks on it returns.
    fn handle_with_side_channel(
        self: Arc<Self>,
        _command: Value,
        _channel: SideChannel,
        _meter: Meter,
    ) -> impl Future<Output = Result<Value>> + Send {
        async { Err(Error::bad_input("this daemon takes no side channel")) }
    }

    /// Leaves the state on disk tidy.
    fn close(&self);
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Message<C> {
    Command(C),
    Stop,
    /// Copy the state for a backup, and reply with the folder.
    Snapshot,
    /// Reply with the status of each background task.
    Tasks,
    /// The daemon's end of the channel comes with the message's first byte.
    WithSideChannel(Value),
}

pub fn to_value(report: impl Serialize) -> Result<Value> {
    serde_json::to_value(report).map_err(Error::failed)
}

/// The error for a command or a reply that the other side's release cannot read.
pub fn mismatch(error: serde_json::Error) -> Error {
    Error::failed(format_args!(
        "the command and the daemon do not understand each other ({error}); restart the daemon if \
         phera has been upgraded"
    ))
}

/// A path too long for a socket address goes through the open folder, which must be kept open.
fn socket_path(home: &Home) -> Result<(PathBuf, Option<File>)> {
    let path = home.path(SOCKET);
    if path.as_os_str().len() <= MAX_SOCKET_PATH || !cfg!(target_os = "linux") {
        return Ok((path, None));
    }
    let folder = File::open(home.dir()).at("open", home.dir())?;
    Ok((
        format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd()).into(),
        Some(folder),
    ))
}
