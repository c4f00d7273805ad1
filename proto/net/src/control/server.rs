//! The daemon's end of the socket.

use std::fs::{self, Permissions};
use std::io;
use std::net::Shutdown;
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use phera_wire::{Error, Result};
use serde_json::Value;
use tokio::io::{AsyncReadExt, Interest};
use tokio::net::{UnixListener, UnixStream};

use super::side_channel::receive_with_files;
use super::{
    Job, MAX_REPLY_BYTES, Message, Meter, SOCKET, Service, SideChannel, Update, mismatch,
    socket_path, to_value,
};
use crate::disk::{Home, IoContext, backup};
use crate::overlay::Channel;
use crate::runtime::Tasks;

/// Accepting fails when file descriptors run out, and would fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// The caller holds the folder's lock, so a socket that is already there is a dead daemon's.
pub(crate) fn listen(home: &Home) -> Result<UnixListener> {
    let (path, _folder) = socket_path(home)?;
    remove_socket(home);
    let listener = UnixListener::bind(&path).at("listen at", &home.path(SOCKET))?;
    fs::set_permissions(&path, Permissions::from_mode(0o600)).at("protect", &home.path(SOCKET))?;
    Ok(listener)
}

pub(crate) fn remove_socket(home: &Home) {
    let _ = fs::remove_file(home.path(SOCKET));
}

/// Answers commands until the daemon stops.
pub(crate) fn start<S: Service>(
    listener: UnixListener,
    home: &Home,
    service: Arc<S>,
    tasks: &Tasks,
) {
    let (home, owner) = (home.clone(), tasks.clone());
    tasks.essential("control socket", async move {
        loop {
            match listener.accept().await {
                Ok((stream, _)) => {
                    let conversation =
                        converse(stream, home.clone(), service.clone(), owner.clone());
                    owner.spawn("control connection", conversation.map(drop));
                }
                Err(error) => {
                    tracing::warn!("cannot accept a command: {error}");
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    });
}

async fn converse<S: Service>(
    stream: UnixStream,
    home: Home,
    service: Arc<S>,
    tasks: Tasks,
) -> Result<()> {
    async fn send(channel: &mut Channel, update: Update) -> Result<()> {
        channel
            .send_frame(serde_json::to_vec(&update).map_err(Error::failed)?)
            .await
    }

    let (mut channel, side_channel) = accept(stream).await.map_err(Error::failed)?;
    let _wakes_whoever_waits_on_it = side_channel.as_ref().map(ShutDownOnDrop::of);
    // Commands carry policies and signed objects, which JSON inflates.
    channel.limit_frames(MAX_REPLY_BYTES);
    let meter = Meter::default();
    let mut job = match serde_json::from_slice(&channel.receive_frame().await?) {
        Ok(Message::Command(command)) => {
            Job::start(&tasks, &meter, service.handle(command, meter.clone()))
        }
        Ok(Message::WithSideChannel(command)) => {
            let its_meter = meter.clone();
            Job::start(&tasks, &meter, async move {
                let side_channel = side_channel.ok_or_else(|| {
                    Error::unavailable("the daemon has too many files open; try again")
                })?;
                let handling = service.handle_with_side_channel(command, side_channel, its_meter);
                handling.await
            })
        }
        Ok(Message::Snapshot) => Job::start(&tasks, &meter, async move {
            to_value(tokio::task::block_in_place(|| backup::copy_state(&home))?)
        }),
        Ok(Message::Tasks) => {
            return send(&mut channel, Update::Finished(to_value(tasks.statuses()))).await;
        }
        Ok(Message::Stop) => {
            let _stop_after_reply = tasks.stop_signal().drop_guard_ref();
            return send(&mut channel, Update::Finished(Ok(Value::Null))).await;
        }
        Err(error) => return send(&mut channel, Update::Finished(Err(mismatch(error)))).await,
    };
    loop {
        let update = tokio::select! {
            update = job.next() => update,
            _hung_up = channel.receive_frame() => return Ok(()),
        };
        let is_last = matches!(update, Update::Finished(_));
        send(&mut channel, update).await?;
        if is_last {
            return Ok(());
        }
    }
}

/// Takes the side channel, if one came with the first byte.
async fn accept(stream: UnixStream) -> io::Result<(Channel, Option<SideChannel>)> {
    let mut first = vec![0];
    let receive = || receive_with_files(&stream, &mut first);
    let (length, mut files) = stream.async_io(Interest::READABLE, receive).await?;
    first.truncate(length);
    let (rest, writer) = stream.into_split();
    let whole = tokio::io::join(io::Cursor::new(first).chain(rest), writer);
    Ok((Channel::new(whole), files.pop().map(SideChannel::adopt)))
}

struct ShutDownOnDrop(io::Result<std::os::unix::net::UnixStream>);

impl ShutDownOnDrop {
    fn of(channel: &SideChannel) -> Self {
        Self(channel.stream().try_clone())
    }
}

impl Drop for ShutDownOnDrop {
    fn drop(&mut self) {
        if let Ok(stream) = &self.0 {
            let _closed_already = stream.shutdown(Shutdown::Both);
        }
    }
}
