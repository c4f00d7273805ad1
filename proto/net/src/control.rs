//! How commands reach a running daemon: JSON frames over a Unix socket in its folder. Whoever can
//! open the socket can read the member's key too, so there is no further authentication.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use phera_wire::{Error, Result};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::watch;
use tokio::time::{Interval, timeout};
use tokio_util::task::AbortOnDropHandle;

use crate::operating::backup;
use crate::runtime::Tasks;
use crate::{Channel, Home, IoContext};

const SOCKET: &str = "control.sock";
/// `sockaddr_un` holds 104 bytes on some systems.
const MAX_SOCKET_PATH: usize = 100;
const MAX_REPLY_BYTES: usize = 1 << 30;
/// A daemon shows life ten times a second, however long its work takes.
const SILENCE: Duration = Duration::from_secs(15);
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);
/// Accepting fails when file descriptors run out, and would fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Progress {
    pub label: String,
    pub done: u64,
    pub total: u64,
}

/// Where a long task says how far it is. Only the latest figure is kept, so reporting never waits.
#[derive(Clone, Debug, Default)]
pub struct Meter(watch::Sender<Progress>);

impl Meter {
    pub fn start(&self, label: &str, done: u64, total: u64) {
        self.0.send_replace(Progress {
            label: label.to_owned(),
            done,
            total,
        });
    }

    pub fn advance(&self, bytes: u64) {
        self.0.send_modify(|progress| progress.done += bytes);
    }

    pub fn done(&self) -> u64 {
        self.0.borrow().done
    }
}

/// What a daemon does for commands.
pub trait Service: Send + Sync + 'static {
    type Command: DeserializeOwned + Send;

    /// The future is dropped if the command's process goes away, as it does on Ctrl-C.
    fn handle(
        self: Arc<Self>,
        command: Self::Command,
        meter: Meter,
    ) -> impl Future<Output = Result<Value>> + Send;

    /// Leaves the state on disk tidy.
    fn close(&self);
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Envelope<C> {
    Command(C),
    Stop,
    /// Copy the state for a backup, and reply with the folder.
    Snapshot,
    /// Reply with the status of each background task.
    Tasks,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Update {
    Working,
    Progress(Progress),
    Finished(Result<Value>),
}

/// A command at work in a task of its own, which ends if this is dropped.
pub(crate) struct Job {
    work: AbortOnDropHandle<Result<Value>>,
    progress: watch::Receiver<Progress>,
    ticks: Interval,
}

impl Job {
    pub(crate) fn start(
        meter: &Meter,
        work: impl Future<Output = Result<Value>> + Send + 'static,
    ) -> Self {
        Self {
            progress: meter.0.subscribe(),
            work: AbortOnDropHandle::new(tokio::spawn(work)),
            ticks: tokio::time::interval(PROGRESS_INTERVAL),
        }
    }

    /// Not to be called again once it has finished.
    pub(crate) async fn next(&mut self) -> Update {
        tokio::select! {
            outcome = &mut self.work => Update::Finished(outcome.map_err(Error::failed).flatten()),
            _ = self.ticks.tick() => match self.progress.has_changed() {
                Ok(true) => Update::Progress(self.progress.borrow_and_update().clone()),
                _ => Update::Working,
            },
        }
    }

    pub(crate) async fn outcome(self) -> Result<Value> {
        self.work.await.map_err(Error::failed).flatten()
    }
}

pub fn to_value(report: impl Serialize) -> Result<Value> {
    serde_json::to_value(report).map_err(Error::failed)
}

/// Runs a command in the daemon.
pub async fn call<R: DeserializeOwned>(home: &Home, command: impl Serialize) -> Result<R> {
    call_with_progress(home, command, |_| ()).await
}

pub async fn call_with_progress<R: DeserializeOwned>(
    home: &Home,
    command: impl Serialize,
    on_progress: impl FnMut(Progress),
) -> Result<R> {
    exchange(home, Envelope::Command(command), on_progress).await
}

pub(crate) async fn exchange<R: DeserializeOwned>(
    home: &Home,
    envelope: Envelope<impl Serialize>,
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

fn mismatch(error: serde_json::Error) -> Error {
    Error::failed(format_args!(
        "the command and the daemon do not understand each other ({error}); restart the daemon if \
         phera has been upgraded"
    ))
}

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
                    let channel = Channel::new(stream);
                    let conversation =
                        converse(channel, home.clone(), service.clone(), owner.clone());
                    owner.spawn("command", conversation.map(drop));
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
    mut channel: Channel,
    home: Home,
    service: Arc<S>,
    tasks: Tasks,
) -> Result<()> {
    async fn send(channel: &mut Channel, update: Update) -> Result<()> {
        channel
            .send_frame(serde_json::to_vec(&update).map_err(Error::failed)?)
            .await
    }

    // Commands carry policies and signed objects, which JSON inflates.
    channel.limit_frames(MAX_REPLY_BYTES);
    let meter = Meter::default();
    let mut job = match serde_json::from_slice(&channel.receive_frame().await?) {
        Ok(Envelope::Command(command)) => {
            Job::start(&meter, service.handle(command, meter.clone()))
        }
        Ok(Envelope::Snapshot) => Job::start(&meter, async move {
            to_value(tokio::task::block_in_place(|| backup::copy_state(&home))?)
        }),
        Ok(Envelope::Tasks) => {
            return send(&mut channel, Update::Finished(to_value(tasks.statuses()))).await;
        }
        Ok(Envelope::Stop) => {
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
