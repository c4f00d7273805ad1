//! A network namespace, with no route to anything outside it.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::process::{Command, Stdio};

use phera_net::IoContext;
use phera_wire::{Error, Result};

/// It has no name, and ends with the last process or descriptor that uses it. So none is left behind.
#[derive(Debug)]
pub(crate) struct Namespace(File);

impl Namespace {
    pub(super) fn new() -> Result<Self> {
        let mut command = Command::new("unshare");
        command.args(["--net", "sh", "-c", "echo; exec cat"]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let holder = command.stderr(Stdio::null()).spawn();
        let mut holder = holder.at("run", Path::new("unshare"))?;
        // It prints a line once it is in the new namespace. Before that it is in the machine's own.
        let is_inside = holder.stdout.as_mut().map(|out| out.read_exact(&mut [0]));
        let opened = File::open(format!("/proc/{}/ns/net", holder.id()));
        let _ends_when_its_input_closes = holder.wait();
        match (is_inside, opened) {
            (Some(Ok(())), Ok(file)) => Ok(Self(file)),
            _ => Err(Error::failed("network namespaces need root")),
        }
    }

    /// Runs `work` on a thread inside. The sockets, threads and processes that it makes stay there.
    pub(crate) fn enter<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        std::thread::scope(|scope| {
            let inside = scope.spawn(|| self.move_this_thread().and_then(|()| work()));
            let ended = inside.join();
            ended.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    #[cfg(target_os = "linux")]
    fn move_this_thread(&self) -> Result<()> {
        use std::os::fd::AsFd;

        use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};
        let moved = move_into_link_name_space(self.0.as_fd(), Some(LinkNameSpaceType::Network));
        moved.map_err(Error::failed)
    }

    #[cfg(not(target_os = "linux"))]
    fn move_this_thread(&self) -> Result<()> {
        Err(Error::failed("network namespaces need Linux"))
    }
}
