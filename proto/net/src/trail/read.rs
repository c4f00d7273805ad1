//! Reading a trail in pieces, so that its length costs time and no memory.

use phera_wire::audit::{Event, Head, Stretch};
use phera_wire::message::{PAGE_BYTES, TrailFilter, TrailPosition};
use phera_wire::{Checked, Result};
use serde::{Deserialize, Serialize};

use super::files::Line;
use super::{COLLECTED, RECEIPT, Trail};

/// A page ends after this many records, however few of them matched.
const RECORDS_A_PAGE: usize = 20_000;

/// How far a trail has been handed in: up to this head, whose checkpoint ends at this position.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cursor {
    pub head: Head,
    pub position: TrailPosition,
}

impl Default for Cursor {
    fn default() -> Self {
        Self {
            head: Head::EMPTY,
            position: TrailPosition::default(),
        }
    }
}

impl Trail {
    /// Where the next record will go.
    pub fn end(&self) -> TrailPosition {
        self.writer.lock().end()
    }

    /// The matching events that `is_visible`, as JSON, and where to go on if there may be more.
    pub fn page(
        &self,
        from: TrailPosition,
        filter: &TrailFilter,
        is_visible: impl Fn(&Event) -> bool,
    ) -> Result<(Vec<String>, Option<TrailPosition>)> {
        let mut lines = self.files.lines(from)?;
        if let Some(since) = filter.since {
            // A collected event is dated by another clock, which may be ahead.
            let now = self.clock.now() + 2 * phera_wire::CLOCK_TOLERANCE;
            lines.skip_older_than(now.since(since));
        }
        let (mut events, mut bytes) = (Vec::new(), 0);
        for _ in 0..RECORDS_A_PAGE {
            let text = match lines.next()? {
                None => return Ok((events, None)),
                Some((_, Line::Record { text, .. })) if !text.starts_with(RECEIPT) => text,
                Some(_) => continue,
            };
            let text = text.strip_prefix(COLLECTED).unwrap_or(text);
            if Event::from_json(text).is_ok_and(|it| filter.matches(&it) && is_visible(&it)) {
                bytes += text.len();
                events.push(text.to_owned());
            }
            if bytes >= PAGE_BYTES {
                break;
            }
        }
        Ok((events, Some(lines.position())))
    }

    /// The next stretches that are synced and sound, and the cursor after them. A damaged one is left
    /// out, so it cannot hold up the rest and is never signed afresh.
    pub fn stretches(&self, from: Cursor) -> Result<(Vec<Stretch>, Cursor)> {
        let (network, end) = {
            let anchor = self.anchor.lock();
            (anchor.network, anchor.end)
        };
        let (mut lines, mut cursor) = (self.files.lines(from.position)?, from);
        let (mut stretches, mut records, mut bytes) = (Vec::new(), Vec::new(), 0);
        while let Some((_, line)) = lines.next()?.filter(|(start, _)| *start < end) {
            match line {
                Line::Record { text, .. } if bytes < PAGE_BYTES => {
                    bytes += text.len();
                    records.push(text.to_owned());
                }
                Line::Checkpoint(checkpoint) => {
                    let stretch = Stretch {
                        after: cursor.head,
                        records: std::mem::take(&mut records),
                        checkpoint,
                    };
                    cursor = Cursor {
                        head: stretch
                            .checkpoint
                            .already_checked(Checked::SignedHere)
                            .unwrap_or(cursor.head),
                        position: lines.position(),
                    };
                    let is_sound = || stretch.verify(self.files.signer, network).is_ok();
                    if !stretch.records.is_empty() && is_sound() {
                        stretches.push(stretch);
                    }
                    if bytes >= PAGE_BYTES / 4 {
                        break;
                    }
                }
                Line::Record { .. } | Line::Unreadable => {}
            }
        }
        Ok((stretches, cursor))
    }
}
