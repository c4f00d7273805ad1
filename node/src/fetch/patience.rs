//! How long a transfer waits for a host that is busy, or out of reach.

use std::time::Duration;

use phera_net::Overlay;
use phera_net::runtime::Retry;
use phera_wire::{Error, ErrorKind, Key};

/// For a host that restarts, or a supernode that fails over.
const FOR_A_RESTART: Duration = Duration::from_secs(10);
/// For a machine, at either end, that is on its way to another network.
const FOR_A_MOVE: Duration = Duration::from_secs(60);
/// A host could claim to be busy for ever.
const FOR_A_TURN: Duration = Duration::from_secs(3600);
/// A host of the first release has no queue, and refuses at once.
pub(super) const ASK_AGAIN: Retry =
    Retry::doubling(Duration::from_millis(100), Duration::from_secs(2)).jittered();
pub(super) const ASK_FOR_A_TURN: Retry = ASK_AGAIN.for_at_most(FOR_A_TURN);

/// The first release says the same.
const BUSY: &str = "the host is serving as many transfers as it allows";

pub(crate) fn host_busy() -> Error {
    Error::unavailable(format_args!("{BUSY}; slow down"))
}

/// Whether a refusal means only that others came first.
pub(super) fn is_busy(error: &Error) -> bool {
    error.kind == ErrorKind::Unavailable
        && (error.message.contains(BUSY) || error.message.ends_with("slow down"))
}

/// What a failure that may pass was like.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Setback {
    /// The host refused the connection, closed it, or said that it could not go on.
    Answered,
    /// The connection died with no word from the other end.
    Silence,
    Busy,
}

impl Setback {
    pub(super) fn of(error: &Error, host: Key, overlay: &Overlay) -> Self {
        match overlay.went_silent(host) {
            _ if is_busy(error) => Self::Busy,
            Some(at) if at.elapsed() < FOR_A_RESTART => Self::Silence,
            _ => Self::Answered,
        }
    }

    /// A transfer that has not begun gives up sooner, since nothing of it is lost.
    pub(super) fn patience(self, has_begun: bool) -> Duration {
        match (self, has_begun) {
            (Self::Busy, _) => FOR_A_TURN,
            (Self::Silence, true) => FOR_A_MOVE,
            (Self::Silence, false) | (Self::Answered, true) => FOR_A_RESTART,
            (Self::Answered, false) => Duration::ZERO,
        }
    }
}
