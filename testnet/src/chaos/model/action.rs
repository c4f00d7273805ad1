//! What a person would do to take a step.

use std::fmt::{self, Display, Formatter};

use super::cast::{Marker, Shape, Who};
use super::step::LineKind;

/// In a command, the ticket that the last `invite` printed.
pub(super) const TICKET: &str = "$TICKET";
/// Where a get writes, unless it is piped.
pub(super) const OUTPUT: &str = "out";

/// Paths are inside the run's working folder.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Action {
    /// The command whose outcome the model predicts. It is a step's last action.
    Try(Who, String),
    /// A command that must succeed.
    Run(Who, String),
    Write(&'static str, String),
    /// Writes a version's bytes to the path that is its marker's name.
    Make(Shape, Marker),
    Delete(String),
    Start(Who),
    Kill(Who),
    Set(Who, &'static str, String),
    /// Empties a state folder of all but its settings.
    Wipe(Who),
    Snapshot(Who),
    /// Copies the snapshot into the emptied folder.
    RollBack(Who),
    /// Runs a second daemon on a copy of the folder, until that is refused or reported.
    Twin(Who),
    InstallThisBuild(Who),
    /// Moves the folder to a small disk, unless it is on one.
    Mount(Who),
    Fill(Who),
    Free(Who),
    Rewire(Who, LineKind),
    Renumber(Who),
}

impl Action {
    /// The command line that it runs, without the state folder.
    pub(super) fn command(&self) -> Option<(Who, &str)> {
        match self {
            Self::Try(who, words) | Self::Run(who, words) => Some((*who, words)),
            Self::Start(who) => Some((*who, "run")),
            _ => None,
        }
    }
}

impl Display for Action {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (who, what) = match self {
            Self::Try(who, words) | Self::Run(who, words) => (who, words.as_str()),
            Self::Write(path, text) => return write!(f, "{path} = {text}"),
            Self::Make(..) | Self::Delete(_) => return Ok(()),
            Self::Set(who, name, value) => {
                return write!(f, "{}: (set {name} = {value:?})", who.name());
            }
            Self::Rewire(who, kind) => {
                return write!(f, "{}: (put on {})", who.name(), kind.describe());
            }
            Self::Renumber(who) => (who, "(change its address)"),
            Self::Start(who) => (who, "run"),
            Self::Kill(who) => (who, "(kill -9)"),
            Self::Wipe(who) => (who, "(empty the state folder)"),
            Self::Snapshot(who) => (who, "(take a snapshot of the state folder)"),
            Self::RollBack(who) => (who, "(put the snapshot back)"),
            Self::Twin(who) => (who, "(run a second daemon on a copy of the state folder)"),
            Self::InstallThisBuild(who) => (who, "(install this build)"),
            Self::Mount(who) => (who, "(move to a small disk)"),
            Self::Fill(who) => (who, "(fill the disk)"),
            Self::Free(who) => (who, "(free the disk)"),
        };
        write!(f, "{}: {what}", who.name())
    }
}
