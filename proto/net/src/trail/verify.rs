//! Finding an altered, dropped or truncated record.

use std::fmt::{self, Display, Formatter};

use phera_wire::audit::{Event, Head, Kind};
use phera_wire::{Error, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Trail;
use super::files::{Anchor, Files, Line};
use crate::disk::Home;
use crate::runtime::text::count;

const MAX_FAULTS: usize = 100;

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Verdict {
    pub intact: bool,
    /// Those that were checked, and those before them that retention has deleted.
    pub records: u64,
    pub expired: u64,
    /// How many heads that other members keep it was compared with.
    pub witnesses: usize,
    pub faults: Vec<Fault>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Fault {
    /// `altered`, `dropped`, `truncated`, `rewritten` or `gap`.
    pub kind: String,
    /// The number of the first record concerned.
    pub record: u64,
    pub message: String,
}

impl Trail {
    /// Checks the trail, also against the heads that others have `witnessed`. Only those can show
    /// that the key's own holder has rewritten it.
    pub fn verify(&self, witnessed: Result<Vec<Head>>) -> Result<Verdict> {
        verify(&self.files, witnessed)
    }

    /// Checks the files alone, for when no daemon is running to ask the witnesses.
    pub(crate) fn verify_stopped(home: &Home) -> Result<Verdict> {
        let stopped = Error::unavailable("the daemon is not running");
        verify(&Files::new(home, home.identity()?.key()), Err(stopped))
    }
}

pub(super) fn verify(files: &Files, witnessed: Result<Vec<Head>>) -> Result<Verdict> {
    let unwitnessed = witnessed.as_ref().err().map(|error| {
        format!("the trail was not compared with the heads that others keep: {error}")
    });
    let mut witnessed = witnessed.unwrap_or_default();
    witnessed.sort_by_key(|head| head.count);
    let mut verdict = Verdict {
        intact: false,
        records: 0,
        expired: 0,
        witnesses: 0,
        faults: Vec::new(),
        warnings: Vec::from_iter(unwitnessed),
    };
    match files.anchor() {
        Ok(anchor) => {
            verdict.expired = anchor.first.count;
            if let unchecked @ 1.. = witnessed.partition_point(|it| it.count <= verdict.expired) {
                verdict.warnings.push(format!(
                    "{} that others keep could not be compared, since the records up to {} have been \
                     deleted; that is as it should be only if retention explains it",
                    count(unchecked, "head"),
                    verdict.expired
                ));
            }
            let walk = Walk {
                head: None,
                last: anchor.first.count,
                verdict: &mut verdict,
                witnessed: &witnessed,
                anchor: &anchor,
            };
            walk.run(files)?;
        }
        Err(error) => verdict.add("truncated", 0, format!("its end is unknown: {error}")),
    }
    verdict.intact = verdict.faults.is_empty();
    Ok(verdict)
}

struct Walk<'a> {
    anchor: &'a Anchor,
    /// In order of count.
    witnessed: &'a [Head],
    /// Unknown from a fault until the next checkpoint.
    head: Option<Head>,
    /// The number of the last record that was seen.
    last: u64,
    verdict: &'a mut Verdict,
}

impl Walk<'_> {
    fn run(mut self, files: &Files) -> Result<()> {
        let mut lines = files.lines(phera_wire::message::TrailPosition {
            segment: self.anchor.first.segment,
            offset: 0,
        })?;
        let mut is_first = true;
        while let Some((_, line)) = lines.next()? {
            let is_checkpoint = matches!(line, Line::Checkpoint(_));
            if std::mem::take(&mut is_first) && !is_checkpoint {
                self.lose(
                    "dropped",
                    "the checkpoint that opens the trail is missing".into(),
                );
            }
            match &line {
                Line::Record { number, text, .. } => self.record(&line, *number, text),
                Line::Checkpoint(signed) => {
                    match signed.verify(files.signer, self.anchor.network) {
                        Ok(signed) => self.checkpoint(*signed),
                        Err(_) => self.lose("altered", "a checkpoint has been altered".into()),
                    }
                }
                Line::Unreadable => self.lose("altered", "a line is not a record".into()),
            }
        }
        let known = self.witnessed.iter().chain([&self.anchor.head]);
        let end = known.map(|head| head.count).max().unwrap_or_default();
        if self.last < end {
            let message = format!("{} missing from its end", missing(self.last, end));
            self.lose("truncated", message);
        }
        Ok(())
    }

    fn record(&mut self, line: &Line<'_>, number: u64, text: &str) {
        self.verdict.records += 1;
        if let Some(head) = self.head {
            self.head = line.extends(head);
            match self.head {
                Some(head) => self.compare(head),
                None if number > self.last + 1 => self.lose(
                    "dropped",
                    format!("{} missing", missing(self.last, number - 1)),
                ),
                None => self.lose(
                    "altered",
                    format!("record {} has been altered", self.last + 1),
                ),
            }
        }
        self.last = number.min(u64::MAX - 1);
        if text.starts_with('{')
            && text.contains(r#""kind":"gap""#)
            && let Ok(event) = Event::from_json(text)
            && event.kind == Kind::Gap
            && event.subject == event.recorder
        {
            let (time, why) = (event.when(), event.detail.unwrap_or_default());
            self.verdict.add("gap", number, format!("at {time}: {why}"));
        }
    }

    fn checkpoint(&mut self, signed: Head) {
        if signed.count > self.last {
            self.lose(
                "dropped",
                format!("{} missing", missing(self.last, signed.count)),
            );
        } else if self.head.is_some_and(|head| head != signed) {
            let message = format!("the records up to {} are not as signed", signed.count);
            self.verdict.add("altered", signed.count, message);
        }
        (self.head, self.last) = (Some(signed), signed.count);
    }

    fn compare(&mut self, head: Head) {
        let from = self.witnessed.partition_point(|it| it.count < head.count);
        let known = self.witnessed[from..]
            .iter()
            .take_while(|it| it.count == head.count);
        self.verdict.witnesses += known.clone().count();
        let differs = |known: &Head| known.count == head.count && known.hash != head.hash;
        if known.chain([&self.anchor.head]).any(differs) {
            let message = format!("the records up to {} are not as they once were", head.count);
            self.verdict.add("rewritten", head.count, message);
        }
    }

    fn lose(&mut self, kind: &str, message: String) {
        self.head = None;
        self.verdict.add(kind, self.last.saturating_add(1), message);
    }
}

/// `record 5 is`, or `records 5 to 7 are`.
fn missing(after: u64, through: u64) -> String {
    match after + 1 {
        only if only == through => format!("record {only} is"),
        first => format!("records {first} to {through} are"),
    }
}

impl Verdict {
    fn add(&mut self, kind: &str, record: u64, message: String) {
        if self.faults.len() < MAX_FAULTS {
            self.faults.push(Fault {
                kind: kind.into(),
                record,
                message,
            });
        }
    }
}

impl Display for Verdict {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.intact {
            let (records, heads) = (count(self.records, "record"), count(self.witnesses, "head"));
            return write!(
                f,
                "The trail is intact: {records}, and {heads} kept elsewhere."
            );
        }
        writeln!(
            f,
            "The trail is not intact. Keep a copy of its folder as it is."
        )?;
        let mut faults = self.faults.iter();
        faults.try_for_each(|fault| writeln!(f, "  {}: {}", fault.kind, fault.message))
    }
}
