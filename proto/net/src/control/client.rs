//! The command's end of the socket.

use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use bytes::BytesMut;
use phera_wire::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncWriteExt, Interest};
use tokio::net::UnixStream;
use tokio::time::timeout;

use super::side_channel::send_with_files;
use super::{
    MAX_REPLY_BYTES, Message, Progress, SOCKET, SideChannel, Update, mismatch, socket_path,
    to_value,
};
use crate::disk::Home;
use crate::disk::backup::{Snapshot, copy_state};
use crate::overlay::Channel;
use crate::runtime::block_on;

/// A daemon shows life ten times a second, however long its work takes.
const SILENT_SECONDS: usize = 15;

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

/// Runs a command that hands the daemon one end of a side channel. `None` says that the daemon is of
/// a release that takes none, and has done nothing.
pub async fn call_with_side_channel<R: DeserializeOwned>(
    home: &Home,
    command: impl Serialize,
    daemons_end: SideChannel,
    on_progress: impl FnMut(Progress),
) -> Result<Option<R>> {
    let message = Message::<()>::WithSideChannel(to_value(command)?);
    match converse(home, message, Some(daemons_end), on_progress).await {
        Err(error) if error.message.contains("unknown variant `WithSideChannel`") => Ok(None),
        outcome => outcome.map(Some),
    }
}

pub(crate) async fn exchange<R: DeserializeOwned>(
    home: &Home,
    message: Message<impl Serialize>,
    on_progress: impl FnMut(Progress),
) -> Result<R> {
    converse(home, message, None, on_progress).await
}

async fn converse<R: DeserializeOwned>(
    home: &Home,
    message: Message<impl Serialize>,
    daemons_end: Option<SideChannel>,
    mut on_progress: impl FnMut(Progress),
) -> Result<R> {
    let mut stream = connect(home).await?;
    let body = serde_json::to_vec(&message).map_err(Error::failed)?;
    let sent = send(&mut stream, &body, daemons_end).await;
    sent.map_err(|_| gone(home))?;
    let mut channel = Channel::new(stream);
    channel.limit_frames(MAX_REPLY_BYTES);
    loop {
        match serde_json::from_slice(&next_frame(home, &mut channel).await?).map_err(mismatch)? {
            Update::Working => {}
            Update::Progress(progress) => on_progress(progress),
            Update::Finished(outcome) => return serde_json::from_value(outcome?).map_err(mismatch),
        }
    }
}

async fn connect(home: &Home) -> Result<UnixStream> {
    home.check_set_up()?;
    let program = home.program().name();
    let (path, _folder) = socket_path(home)?;
    let connected = UnixStream::connect(path).await;
    connected.map_err(|error| match error.kind() {
        io::ErrorKind::PermissionDenied => home.closed_to_this_user(&home.path(SOCKET)),
        _ => Error::unavailable(format_args!(
            "{program} is not running in {}; start it with `{program} run --detach`",
            home.dir().display()
        )),
    })
}

async fn send(
    stream: &mut UnixStream,
    body: &[u8],
    daemons_end: Option<SideChannel>,
) -> io::Result<()> {
    let length = u32::try_from(body.len()).map_err(io::Error::other)?;
    let frame = [&length.to_be_bytes(), body].concat();
    let files = Vec::from_iter(daemons_end.iter().map(|it| it.stream().as_fd()));
    let begin = || send_with_files(&*stream, &frame, &files);
    let sent = stream.async_io(Interest::WRITABLE, begin).await?;
    stream.write_all(&frame[sent..]).await
}

/// Silence is counted a second at a time, so that being suspended with Ctrl-Z adds only one.
async fn next_frame(home: &Home, channel: &mut Channel) -> Result<BytesMut> {
    for _ in 0..SILENT_SECONDS {
        if let Ok(frame) = timeout(Duration::from_secs(1), channel.receive_frame()).await {
            return frame.map_err(|_| gone(home));
        }
    }
    Err(Error::unavailable(format_args!(
        "{} (process {}) is not answering; it may be frozen, or still starting",
        home.program().name(),
        home.pid().unwrap_or_default()
    )))
}

fn gone(home: &Home) -> Error {
    Error::unavailable(format_args!(
        "{} stopped before it finished; start it, and run the command again",
        home.program().name()
    ))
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
