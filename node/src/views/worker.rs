//! Does a task in a process of its own, since schemas and documents come from other members and the
//! validator cannot be interrupted. A panic, an endless match or a huge allocation ends only that.
//!
//! Either way, the pipes carry one encoded value and then the bytes of a document.

use std::io::{self, Read, Write};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, ExitCode, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use phera_wire::{Error, Result, codec};
use rustix::process::{Resource, Rlimit, setrlimit};

use super::made::Made;
use super::task::{Outcome, Task};

/// The first argument of a worker. No subcommand is spelt so.
pub(crate) const ARGUMENT: &str = "--view-worker";

/// Many times what the largest document needs.
pub(super) const MAX_TIME: Duration = Duration::from_secs(60);
const MAX_MEMORY: u64 = 2 << 30;

/// All recursion is bounded, far below this. Only the pages that are touched cost memory.
const STACK_BYTES: usize = 64 << 20;

/// A worker's reply: whether the bytes of a view follow it, and its warnings.
type Answer = Result<(bool, Vec<String>)>;

/// Starts a worker, and waits for it.
pub(super) fn run(task: &Task, document: &[u8]) -> Result<Outcome> {
    let unavailable = |error| Error::unavailable(format_args!("cannot start a process: {error}"));
    let mut child = Command::new(this_program().map_err(unavailable)?)
        .arg0("phera-node")
        .arg(ARGUMENT)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        // A panic may quote the document.
        .stderr(Stdio::null())
        .spawn()
        .map_err(unavailable)?;
    if let Some(input) = &mut child.stdin {
        // A worker that ends early is known by its missing answer.
        let _ = send(input, &codec::encode(task), document);
    }
    let output = child.wait_with_output().map_err(unavailable)?;
    if !output.status.success() {
        return Err(Error::unavailable(format_args!(
            "checking the document ended early ({}); it may need more than {} GiB, so split it",
            output.status,
            MAX_MEMORY >> 30
        )));
    }
    let (answer, view) = split::<Answer>(output.stdout)?;
    let (is_view, warnings) = answer?;
    let made = match is_view {
        true => Made::View(view),
        false => Made::Original,
    };
    Ok(Outcome { made, warnings })
}

/// The `main` of a worker process: it reads one task, does it, and writes the answer.
pub(crate) fn main() -> ExitCode {
    for (resource, most) in [(Resource::Data, MAX_MEMORY), (Resource::Core, 0)] {
        let limit = Rlimit {
            current: Some(most),
            maximum: Some(most),
        };
        // This fails only if the limit is already lower.
        let _ = setrlimit(resource, limit);
    }
    let outcome = contained(MAX_TIME, || {
        let mut input = Vec::new();
        io::stdin().read_to_end(&mut input).map_err(Error::failed)?;
        let (task, document) = split::<Task>(input)?;
        task.perform(document)
    });
    let (answer, view): (Answer, _) = match outcome {
        Ok(Outcome {
            made: Made::View(view),
            warnings,
        }) => (Ok((true, warnings)), view),
        other => (other.map(|it| (false, it.warnings)), Vec::new()),
    };
    match send(&mut io::stdout(), &codec::encode(&answer), &view) {
        Ok(()) => ExitCode::SUCCESS,
        Err(_) => ExitCode::FAILURE,
    }
}

/// Does the work on a thread with a large stack. Work that runs out of time is left running, so
/// this is for a process that is about to end.
pub(super) fn contained<T: Send + 'static>(
    patience: Duration,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (sender, receiver) = mpsc::channel();
    thread::Builder::new()
        .stack_size(STACK_BYTES)
        .spawn(move || drop(sender.send(work())))
        .map_err(|error| Error::unavailable(format_args!("cannot start a thread: {error}")))?;
    receiver.recv_timeout(patience).unwrap_or_else(|error| {
        Err(match error {
            RecvTimeoutError::Disconnected => {
                Error::failed("the XML library failed on this schema or document; please report it")
            }
            RecvTimeoutError::Timeout => Error::bad_input(format_args!(
                "checking took more than {} s; split the document, or simplify the schema's patterns",
                patience.as_secs()
            )),
        })
    })
}

/// On Linux, the running program even if an upgrade has replaced its file.
fn this_program() -> io::Result<PathBuf> {
    let running = PathBuf::from("/proc/self/exe");
    match running.exists() {
        true => Ok(running),
        false => std::env::current_exe(),
    }
}

fn send(pipe: &mut impl Write, value: &[u8], document: &[u8]) -> io::Result<()> {
    pipe.write_all(value)?;
    pipe.write_all(document)?;
    pipe.flush()
}

fn split<T: serde::de::DeserializeOwned>(mut bytes: Vec<u8>) -> Result<(T, Vec<u8>)> {
    let (value, document) = codec::decode_prefix(&bytes)?;
    bytes.drain(..bytes.len() - document.len());
    Ok((value, bytes))
}

#[cfg(test)]
mod tests {
    use phera_wire::ErrorKind;

    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        let outcome: Result<()> = contained(MAX_TIME, || panic!("on purpose"));
        assert_eq!(outcome.unwrap_err().kind, ErrorKind::Failed);
    }

    #[test]
    fn work_that_does_not_end_is_given_up() {
        let (_release, released) = mpsc::channel::<()>();
        let outcome = contained(Duration::ZERO, move || Ok(released.recv()));
        assert!(outcome.unwrap_err().message.contains("took more than"));
    }
}
