//! A daemon's process, from its start to its stop.

mod launch;
mod log;
mod service_manager;
mod signals;
mod stop;

use std::fmt;
use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use phera_wire::{Error, MemberName, Result};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde::{Deserialize, Serialize};

pub use self::launch::{Launch, Lifetime};
pub use self::signals::stop_on_signals;
pub use self::stop::{Stopped, stop, wait_until_gone};
use crate::control;
use crate::disk::{Home, Settings};
use crate::runtime::Tasks;
use crate::web::{self, Site};

const LOG_FILE: &str = "daemon.log";
/// How long a stopping daemon waits for its tasks, and then again for their blocking work.
const WIND_DOWN: Duration = Duration::from_secs(4);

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

/// Runs a daemon in this process until it is stopped. `launched` is absent in the foreground.
pub(crate) fn serve<S: Site>(
    home: &Home,
    launched: Option<Lifetime>,
    tasks: Tasks,
    start: impl AsyncFnOnce(Home, Settings, Tasks) -> Result<(Arc<S>, Started)>,
    on_ready: impl FnOnce(Started) -> Result<()>,
) -> Result<()> {
    home.check_set_up()?;
    let lock = home.lock()?;
    let settings = home.settings()?;
    log::start(&settings, launched.map(|_| home.path(LOG_FILE)));
    home.clear_scratch();
    let files = getrlimit(Resource::Nofile);
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: files.maximum,
            ..files
        },
    );

    let stop = tasks.stop_signal();
    if launched == Some(Lifetime::Tethered) {
        let stop = stop.clone();
        std::thread::spawn(move || {
            let _ = io::stdin().read(&mut [0]);
            stop.cancel();
        });
    }
    let runtime = tokio::runtime::Runtime::new().map_err(Error::failed)?;
    let has_hung_up = Arc::new(AtomicBool::new(false));
    let service = runtime.block_on(async {
        signals::watch(stop, has_hung_up.clone())?;
        let listener = control::listen(home)?;
        let starting = start(home.clone(), settings, tasks.clone());
        let Some(started) = stop.run_until_cancelled(starting).await else {
            return Ok(None);
        };
        let (service, mut started) = started?;
        started.warnings.extend(home.borrowed_by_root());
        web::start(service.clone(), &tasks);
        control::start(listener, home, service.clone(), &tasks);
        tracing::info!("{started}");
        on_ready(started)?;
        service_manager::report_ready(&tasks);
        stop.cancelled().await;
        service_manager::report_stopping();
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
    // The lock is held until the process exits, so whoever waits for it finds the ports closed too.
    std::mem::forget(lock);
    match has_hung_up.load(Ordering::Relaxed) {
        true => Err(Error::failed(
            "a hang-up stopped it; to outlive its terminal, start it with `run --detach` or under nohup",
        )),
        false => stopped,
    }
}
