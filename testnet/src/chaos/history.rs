//! The history of a run: one JSON object a line for each operation, in the order that they ended.

use serde::{Deserialize, Serialize};

/// Times are milliseconds since the run began, on the recorder's clock, which no fault shifts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Entry {
    pub(super) start: u64,
    pub(super) end: u64,
    pub(super) who: String,
    #[serde(flatten)]
    pub(super) event: Event,
    /// A command's exit code. One that failed may still have taken effect.
    #[serde(default)]
    pub(super) code: i32,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub(super) error: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "kebab-case")]
pub(super) enum Event {
    /// The terms that an item is first published under. They are only ever tightened.
    Declare {
        item: String,
        readers: Vec<String>,
        /// Each reader's quota, in bytes.
        quota: Option<u64>,
        /// All datasets compete with each other.
        dataset: Option<String>,
    },
    /// A `publish` or a `put`.
    Write {
        item: String,
        hash: String,
        version: Option<u64>,
    },
    Place {
        item: String,
        replicas: usize,
    },
    Get {
        item: String,
        /// What was at the destination afterwards, whatever the exit code.
        found: Option<Content>,
        version: Option<u64>,
        /// The least time that its rate limit let it take.
        paced_ms: u64,
    },
    Search {
        items: Vec<String>,
    },
    /// A tighter policy for one item, or with no item a revocation.
    Withdraw {
        item: Option<String>,
        reader: String,
        unreached: Vec<String>,
    },
    Fault {
        fault: Fault,
    },
    /// A daemon panicked or ended unasked, or a command never returned.
    Crash,
    /// The faults are over, and every member is seen to be in touch.
    Connected,
    /// What every node holds, once the replicas have settled or time is up.
    Census {
        holdings: Vec<Holding>,
    },
    /// The last reads are done.
    End,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Content {
    pub(super) hash: String,
    pub(super) size: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Holding {
    pub(super) node: String,
    pub(super) item: String,
    pub(super) own: bool,
    pub(super) damaged: bool,
    pub(super) versions: Vec<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Fault {
    Kill,
    Pause,
    Partition,
    ClockOffset,
    FullDisk,
    DamagedBlock,
}

impl Fault {
    pub(super) const ALL: [Self; 6] = [
        Self::Kill,
        Self::Pause,
        Self::Partition,
        Self::ClockOffset,
        Self::FullDisk,
        Self::DamagedBlock,
    ];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Kill => "kill",
            Self::Pause => "pause",
            Self::Partition => "partition",
            Self::ClockOffset => "clock offset",
            Self::FullDisk => "full disk",
            Self::DamagedBlock => "damaged block",
        }
    }
}

/// Reads a history, or says which line is not part of one.
pub(super) fn parse(text: &str) -> Result<Vec<Entry>, String> {
    let lines = text.lines().zip(1..);
    lines
        .filter(|(line, _)| !line.trim().is_empty())
        .map(|(line, number)| {
            serde_json::from_str(line)
                .map_err(|error| format!("line {number} is not an entry of a history: {error}"))
        })
        .collect()
}
