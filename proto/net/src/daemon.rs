//! Starting and stopping a daemon's process.

use std::fmt;
use std::io::{self, BufRead, BufReader, Read};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use phera_wire::{Error, MemberName, Result};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde::{Deserialize, Serialize};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::control::{self, Envelope};
use crate::runtime::Tasks;
pub use crate::runtime::block_on;
use crate::terminal::{self, Globals, Report};
use crate::web::{self, Site};
use crate::{Home, IoContext, Settings, log};

const LOG_FILE: &str = "daemon.log";
/// How long the `stop` command waits.
const STOP_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a stopping daemon waits for its tasks, and then again for their blocking work.
const WIND_DOWN: Duration = Duration::from_secs(4);
const EXIT_POLL: Duration = Duration::from_millis(5);

#[derive(Clone, Debug, clap::Args)]
pub struct RunArgs {
    /// Run in the background, logging to daemon.log, and return once it is ready
    #[arg(long)]
    detach: bool,
    /// Be the background process: report readiness on standard output.
    #[arg(long, hide = true, conflicts_with = "detach")]
    launched: bool,
    /// Stop when standard input closes.
    #[arg(long, hide = true, requires = "launched")]
    tethered: bool,
}

/// What a daemon says once it is ready.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Started {
    pub member: MemberName,
    pub pid: u32,
    pub warnings: Vec<String>,
}

impl Started {
    pub fn new(member: MemberName, warnings: Vec<String>) -> Self {
        Self {
            member,
            pid: std::process::id(),
            warnings,
        }
    }
}

impl fmt::Display for Started {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is running (process {})", self.member, self.pid)
    }
}

impl Report for Started {
    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}

/// [`run_with_tasks`], for a daemon that spawns its tasks by itself.
pub fn run<S: Site>(
    home: &Home,
    globals: &Globals,
    args: &RunArgs,
    start: impl AsyncFnOnce(Home, Settings) -> Result<(Arc<S>, Started)>,
) -> Result<u8> {
    run_with_tasks(home, globals, args, async |home, settings, _| {
        start(home, settings).await
    })
}

/// The `run` command. `start` returns once the daemon is ready for commands.
pub fn run_with_tasks<S: Site>(
    home: &Home,
    globals: &Globals,
    args: &RunArgs,
    start: impl AsyncFnOnce(Home, Settings, Tasks) -> Result<(Arc<S>, Started)>,
) -> Result<u8> {
    if args.detach {
        return globals.show(&Launch::spawn(home, Lifetime::Detached)?.ready()?);
    }
    if !args.launched {
        return serve(home, args, start, |started| {
            globals.show(&started).map(drop)
        })
        .map(|()| 0);
    }
    // A session of its own keeps the terminal's Ctrl-C and hang-up away from it.
    let _ = rustix::process::setsid();
    let tell_launcher = |outcome: Result<Started>| {
        terminal::print(&serde_json::to_string(&outcome).map_err(Error::failed)?)
    };
    serve(home, args, start, |started| tell_launcher(Ok(started)))
        .or_else(|error| tell_launcher(Err(error.clone())).and(Err(error)))
        .map(|()| 0)
}

fn serve<S: Site>(
    home: &Home,
    args: &RunArgs,
    start: impl AsyncFnOnce(Home, Settings, Tasks) -> Result<(Arc<S>, Started)>,
    on_ready: impl FnOnce(Started) -> Result<()>,
) -> Result<()> {
    home.check_set_up()?;
    let settings = home.settings()?;
    let lock = home.lock()?;
    log::start(&settings, args.launched.then(|| home.path(LOG_FILE)));
    home.clear_scratch();
    let files = getrlimit(Resource::Nofile);
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: files.maximum,
            ..files
        },
    );

    let tasks = Tasks::default();
    let stop = tasks.stop_signal();
    if args.tethered {
        let stop = stop.clone();
        std::thread::spawn(move || {
            let _ = io::stdin().read(&mut [0]);
            stop.cancel();
        });
    }
    let runtime = tokio::runtime::Runtime::new().map_err(Error::failed)?;
    let service = runtime.block_on(async {
        stop_on_signals(stop)?;
        let listener = control::listen(home)?;
        let starting = start(home.clone(), settings, tasks.clone());
        let Some(started) = stop.run_until_cancelled(starting).await else {
            return Ok(None);
        };
        let (service, started) = started?;
        web::start(service.clone(), &tasks);
        control::start(listener, home, service.clone(), &tasks);
        tracing::info!("{started}");
        on_ready(started)?;
        stop.cancelled().await;
        Ok(Some(service))
    });
    control::remove_socket(home);
    let stopped = runtime.block_on(tasks.stop(WIND_DOWN));
    runtime.shutdown_timeout(WIND_DOWN);
    if let Some(service) = service? {
        service.close();
    }
    home.clear_scratch();
    tracing::info!("stopped");
    // Whoever waits for the lock may then rely on the ports being closed too.
    std::mem::forget(lock);
    stopped
}

/// Cancels `stop` on SIGINT, SIGTERM or SIGHUP.
pub fn stop_on_signals(stop: &CancellationToken) -> Result<()> {
    for kind in [
        SignalKind::interrupt(),
        SignalKind::terminate(),
        SignalKind::hangup(),
    ] {
        let (mut signals, stop) = (signal(kind).map_err(Error::failed)?, stop.clone());
        tokio::spawn(async move {
            signals.recv().await;
            stop.cancel();
        });
    }
    Ok(())
}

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

impl Report for Stopped {}

/// The `stop` command. It returns once the process has let go of its folder.
pub fn stop(home: &Home) -> Result<Stopped> {
    home.check_set_up()?;
    let was_running = home.is_running();
    if was_running {
        let asking = control::exchange::<()>(home, Envelope::<()>::Stop, |_| ());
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
