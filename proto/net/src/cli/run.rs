//! The `run` command of both daemons.

use std::sync::Arc;

use phera_wire::{Error, Result};

use super::terminal::{self, Globals, Report};
use crate::disk::{Home, Settings};
use crate::process::{Launch, Lifetime, Started, Stopped, serve};
use crate::runtime::Tasks;
use crate::web::Site;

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
        return serve(home, None, Tasks::default(), start, |started| {
            globals.show(&started).map(drop)
        })
        .map(|()| 0);
    }
    // A session of its own keeps the terminal's Ctrl-C and hang-up away from it.
    let _ = rustix::process::setsid();
    let tell_launcher = |outcome: Result<Started>| {
        terminal::print(&serde_json::to_string(&outcome).map_err(Error::failed)?)
    };
    let lifetime = match args.tethered {
        true => Lifetime::Tethered,
        false => Lifetime::Detached,
    };
    serve(home, Some(lifetime), Tasks::default(), start, |started| {
        tell_launcher(Ok(started))
    })
    .or_else(|error| tell_launcher(Err(error.clone())).and(Err(error)))
    .map(|()| 0)
}

impl Report for Started {
    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}

impl Report for Stopped {}
