//! The trail's files, in format 1.
//!
//! A segment is lines of text. `N HASH RECORD` is the chain's Nth record, with the start of the hash
//! that covers it. `= BASE64` is a checkpoint: the signer's signature on the chain so far. Each
//! segment opens with one. The anchor says, under the same key, where the chain starts and ends.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::Duration;

use data_encoding::{BASE64, HEXLOWER};
use phera_wire::audit::{Head, MAX_RECORD_BYTES};
use phera_wire::message::TrailPosition;
use phera_wire::{Claim, Error, Key, NetworkId, Result, Signed, codec};
use serde::{Deserialize, Serialize};

use crate::disk::{Home, IoContext, write_private};

const ANCHOR_HEADER: &str = "phera-audit-1 ";
const MAX_LINE_BYTES: u64 = MAX_RECORD_BYTES as u64 + 64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Start {
    pub(super) segment: u64,
    /// How many records came before it.
    pub(super) count: u64,
}

/// It is signed for a purpose of its own and is never kept in the chain, so a chain that has been
/// cut short cannot be given one to match.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Anchor {
    pub(super) network: NetworkId,
    /// What retention has kept.
    pub(super) first: Start,
    pub(super) head: Head,
    pub(super) end: TrailPosition,
}

impl Claim for Anchor {
    const PURPOSE: &'static str = "audit anchor";
}

impl Anchor {
    pub(super) fn new(network: NetworkId) -> Self {
        Self {
            network,
            first: Start::default(),
            head: Head::EMPTY,
            end: TrailPosition::default(),
        }
    }
}

pub(super) enum Line<'a> {
    Record {
        number: u64,
        mark: &'a str,
        text: &'a str,
    },
    Checkpoint(Signed<Head>),
    Unreadable,
}

impl<'a> Line<'a> {
    fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (first, rest) = str::from_utf8(bytes).ok()?.split_once(' ')?;
        if first == "=" {
            let signed = codec::decode(&BASE64.decode(rest.as_bytes()).ok()?);
            return signed.ok().map(Self::Checkpoint);
        }
        let (number, (mark, text)) = (first.parse().ok()?, rest.split_once(' ')?);
        Some(Self::Record { number, mark, text })
    }

    /// The chain's head after this line, if it is the record that follows `head`.
    pub(super) fn extends(&self, head: Head) -> Option<Head> {
        let Self::Record { number, mark, text } = self else {
            return None;
        };
        let next = head.after(text);
        (next.count == *number && mark_of(next) == *mark).then_some(next)
    }
}

/// Enough of the hash to tell which record was changed. The checkpoints sign all of it.
fn mark_of(head: Head) -> String {
    HEXLOWER.encode(&head.hash.0[..8])
}

pub(super) fn record_line(head: Head, record: &str) -> String {
    format!("{} {} {record}\n", head.count, mark_of(head))
}

pub(super) fn checkpoint_line(signed: &Signed<Head>) -> String {
    format!("= {}\n", BASE64.encode(&codec::encode(signed)))
}

#[derive(Clone)]
pub(super) struct Files {
    folder: PathBuf,
    pub(super) signer: Key,
}

impl Files {
    pub(super) fn new(home: &Home, signer: Key) -> Self {
        Self {
            folder: home.path("audit"),
            signer,
        }
    }

    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    pub(super) fn path(&self, segment: u64) -> PathBuf {
        self.folder.join(format!("{segment:010}.trail"))
    }

    /// Oldest first.
    pub(super) fn segments(&self) -> Result<Vec<u64>> {
        let entries = fs::read_dir(&self.folder).at("read", &self.folder)?;
        let number = |entry: fs::DirEntry| {
            let name = entry.file_name();
            name.to_str()?.strip_suffix(".trail")?.parse::<u32>().ok()
        };
        let mut segments: Vec<_> = entries
            .flatten()
            .filter_map(number)
            .map(u64::from)
            .collect();
        segments.sort_unstable();
        Ok(segments)
    }

    /// A segment's size, and the age of its last record.
    pub(super) fn stat(&self, segment: u64) -> (u64, Duration) {
        fs::metadata(self.path(segment)).map_or_else(
            |_| Default::default(),
            |found| {
                let age = found.modified().ok().and_then(|at| at.elapsed().ok());
                (found.len(), age.unwrap_or_default())
            },
        )
    }

    pub(super) fn anchor(&self) -> Result<Anchor> {
        let path = self.folder.join("anchor");
        let text = fs::read(&path).at("read", &path)?;
        let read = || {
            let body = text.strip_prefix(ANCHOR_HEADER.as_bytes())?.trim_ascii();
            let signed: Signed<Anchor> = codec::decode(&BASE64.decode(body).ok()?).ok()?;
            let anchor = signed.verify_for_its_network(self.signer, |anchor| anchor.network);
            anchor.ok().map(|anchor| (*anchor).clone())
        };
        read().ok_or_else(|| {
            Error::failed(format_args!(
                "{} is damaged, is another key's, or comes from a newer phera",
                path.display()
            ))
        })
    }

    pub(super) fn save_anchor(&self, signed: &Signed<Anchor>) -> Result<()> {
        let text = format!("{ANCHOR_HEADER}{}\n", BASE64.encode(&codec::encode(signed)));
        write_private(&self.folder.join("anchor"), text.as_bytes())
    }

    /// Where the chain would start if this were the first segment.
    pub(super) fn start_of(&self, segment: u64, network: NetworkId) -> Option<Start> {
        let mut lines = self.lines(TrailPosition { segment, offset: 0 }).ok()?;
        let Line::Checkpoint(signed) = lines.next().ok()??.1 else {
            return None;
        };
        let count = signed.verify(self.signer, network).ok()?.count;
        Some(Start { segment, count })
    }

    /// The head after the sound records that were written since the anchor was.
    pub(super) fn follow(&self, anchor: &Anchor) -> Result<Head> {
        let (mut head, mut lines) = (anchor.head, self.lines(anchor.end)?);
        while let Some((_, line)) = lines.next()? {
            head = match &line {
                Line::Checkpoint(signed) => signed
                    .verify(self.signer, anchor.network)
                    .ok()
                    .map(|signed| *signed)
                    .filter(|signed| signed.count > head.count),
                _ => line.extends(head),
            }
            .unwrap_or(head);
        }
        Ok(head)
    }

    pub(super) fn lines(&self, from: TrailPosition) -> Result<Lines> {
        let mut segments = self.segments()?;
        segments.retain(|segment| *segment >= from.segment);
        segments.reverse();
        Ok(Lines {
            files: self.clone(),
            segments,
            reader: None,
            position: from,
            line: Vec::new(),
        })
    }
}

/// Reads across segments, one line in memory at a time.
pub(super) struct Lines {
    files: Files,
    /// Those not yet opened, the next one last.
    segments: Vec<u64>,
    reader: Option<BufReader<File>>,
    position: TrailPosition,
    line: Vec<u8>,
}

impl Lines {
    /// Where the next line starts.
    pub(super) fn position(&self) -> TrailPosition {
        self.position
    }

    /// Leaves out the segments, but for the last, in which nothing was written for this long.
    pub(super) fn skip_older_than(&mut self, age: Duration) {
        while let [_, .., next] = self.segments[..]
            && self.files.stat(next).1 > age
        {
            self.segments.pop();
        }
    }

    /// The next line and where it starts. An unfinished one, as a crash leaves, is passed over.
    pub(super) fn next(&mut self) -> Result<Option<(TrailPosition, Line<'_>)>> {
        loop {
            if let Some(reader) = &mut self.reader {
                self.line.clear();
                let read = reader
                    .take(MAX_LINE_BYTES)
                    .read_until(b'\n', &mut self.line);
                let length = read.or_else(|error| {
                    Err(error).at("read", &self.files.path(self.position.segment))
                })? as u64;
                if self.line.pop() == Some(b'\n') || length == MAX_LINE_BYTES {
                    let start = self.position;
                    self.position.offset += length;
                    let line = Line::parse(&self.line).unwrap_or(Line::Unreadable);
                    return Ok(Some((start, line)));
                }
            }
            let Some(segment) = self.segments.pop() else {
                return Ok(None);
            };
            if segment != self.position.segment {
                self.position = TrailPosition { segment, offset: 0 };
            }
            // Retention may have deleted it meanwhile. An offset past its end reads nothing.
            self.reader = File::open(self.files.path(segment))
                .and_then(|mut file| {
                    file.seek(SeekFrom::Start(self.position.offset))
                        .map(|_| file)
                })
                .ok()
                .map(|file| BufReader::with_capacity(1 << 16, file));
        }
    }
}
