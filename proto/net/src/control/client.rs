//! The command's end of the socket.

use std::io;
use std::time::Duration;

use phera_wire::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::net::UnixStream;
use tokio::time::timeout;

use super::{MAX_REPLY_BYTES, Message, Progress, SOCKET, Update, mismatch, socket_path};
use crate::disk::backup::{Snapshot, copy_state};
use crate::disk::{Home, IoContext};
use crate::overlay::Channel;
use crate::runtime::block_on;

/// A daemon shows life ten times a second, however long its work takes.
const SILENCE: Duration = Duration::from_secs(15);

/// Runs a command in the daemon.
pub async fn call<R: DeserializeOwned>(home: &Home, command: impl Serialize) -> Result<R> {
    call_with_progress(home, command, |_| ()).await
}

pub async fn call_with_progress<R: DeserializeOwned>(
    home: &Home,
    command: impl Serialize,
    on_progress: impl FnMut(Progress),
) -> Result<R> {
    exchange(home, Message::Command(command), on_progress).await
}

pub(crate) async fn exchange<R: DeserializeOwned>(
    home: &Home,
    envelope: Message<impl Serialize>,
    mut on_progress: impl FnMut(Progress),
) -> Result<R> {
    home.check_set_up()?;
    let program = home.program().name();
    let (path, _folder) = socket_path(home)?;
    let mut channel = match UnixStream::connect(path).await {
        Ok(stream) => Channel::new(stream),
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            return Err(error).at("open", &home.path(SOCKET));
        }
        Err(_) => {
            return Err(Error::unavailable(format_args!(
                "{program} is not running in {}; start it with `{program} run --detach`",
                home.dir().display()
            )));
        }
    };
    channel.limit_frames(MAX_REPLY_BYTES);
    let gone = |_| {
        Error::unavailable(format_args!(
            "{program} stopped before it finished; start it, and run the command again"
        ))
    };
    channel
        .send_frame(serde_json::to_vec(&envelope).map_err(Error::failed)?)
        .await
        .map_err(gone)?;
    loop {
        let frame = timeout(SILENCE, channel.receive_frame()).await.map_err(|_| {
            let pid = home.pid().unwrap_or_default();
            Error::unavailable(format_args!("{program} (process {pid}) is not answering; it may be frozen, or still starting"))
        })?;
        match serde_json::from_slice(&frame.map_err(gone)?).map_err(mismatch)? {
            Update::Working => {}
            Update::Progress(progress) => on_progress(progress),
            Update::Finished(outcome) => return serde_json::from_value(outcome?).map_err(mismatch),
        }
    }
}

impl Snapshot {
    /// Works whether or not the daemon is running.
    pub fn take(home: &Home) -> Result<Self> {
        home.check_set_up()?;
        let folder = if home.is_running() {
            block_on(exchange(home, Message::<()>::Snapshot, |_| ()))?
        } else {
            let _lock = home.lock()?;
            copy_state(home)?
        };
        // The daemon may know its folder by another path.
        let name = folder.file_name().unwrap_or_default();
        Ok(Self(Home::at(
            home.program(),
            home.scratch_root().join(name),
        )))
    }
}
