//! Where the bytes of a `publish` or a `put` come from, and copying them to the store's disk.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use phera_net::control::Meter;
use phera_net::runtime::Retry;
use phera_wire::listing::{self, Entry, Stamp};
use phera_wire::{Error, ErrorKind, Layout, Result};
use tokio_util::sync::CancellationToken;

use crate::reports::Skipped;
use crate::store::{StagedBlob, Store, blocking};

/// A source that changes while it is read is read afresh, at once.
const REREAD: Retry = Retry::every(Duration::ZERO).attempts(3);

/// A file or a folder to be read. Its methods may block.
pub(crate) trait Source: Send + 'static {
    /// What messages call it.
    fn name(&self) -> String;

    /// Where on this machine it is, if it has a lasting place.
    fn location(&self) -> Option<&Path> {
        None
    }

    /// What can be told without reading it, so that it can be refused early.
    fn shape(&self) -> Result<Shape>;

    /// Starts reading. If that or the reading fails with a stale [`Error`], this is called again.
    fn open(&mut self) -> Result<Content>;
}

pub(crate) enum Shape {
    File { size: Option<u64> },
    Folder,
}

pub(crate) enum Content {
    File {
        /// If absent, `bytes` is read to its end.
        size: Option<u64>,
        executable: bool,
        modified: Stamp,
        bytes: Box<dyn Read>,
    },
    Folder {
        /// The top folder first, and each folder before what is in it.
        entries: Vec<Entry>,
        skipped: Vec<Skipped>,
        /// The content of each file in `entries`, in that order.
        bytes: Box<dyn Read>,
    },
}

/// A single file that can be read only once, such as a pipe or a request's body.
pub(crate) struct ReaderSource<R> {
    reader: Option<R>,
    size: Option<u64>,
}

impl<R> ReaderSource<R> {
    #[cfg_attr(not(test), allow(dead_code, reason = "both front ends publish paths"))]
    pub(crate) fn new(reader: R, size: Option<u64>) -> Self {
        Self {
            reader: Some(reader),
            size,
        }
    }
}

impl<R: Read + Send + 'static> Source for ReaderSource<R> {
    fn name(&self) -> String {
        "the input".into()
    }

    fn shape(&self) -> Result<Shape> {
        Ok(Shape::File { size: self.size })
    }

    fn open(&mut self) -> Result<Content> {
        let reader = self
            .reader
            .take()
            .ok_or_else(|| Error::failed("the input cannot be read twice; send it again"))?;
        Ok(Content::File {
            size: self.size,
            executable: false,
            modified: Stamp::default(),
            bytes: Box::new(reader),
        })
    }
}

/// A source's bytes, hashed and on the store's disk.
pub(super) struct Staged {
    pub(super) bytes: StagedBlob,
    pub(super) layout: Layout,
    /// Of the content, without a folder's listing.
    pub(super) size: u64,
    /// How many files a folder has.
    pub(super) files: Option<usize>,
    pub(super) skipped: Vec<Skipped>,
}

/// Copies a source in, on a thread that stops if this future is dropped.
pub(super) async fn stage(
    store: &Arc<Store>,
    mut source: impl Source,
    meter: &Meter,
) -> Result<Staged> {
    let cancel = CancellationToken::new();
    let _stop_copying_if_dropped = cancel.clone().drop_guard();
    let (store, meter, mut attempts) = (store.clone(), meter.clone(), REREAD.start());
    blocking(move || {
        loop {
            match copy_in(&store, &mut source, &meter, &cancel) {
                Err(error) if error.kind == ErrorKind::Stale && attempts.next_wait().is_some() => {}
                outcome => return outcome,
            }
        }
    })
    .await?
}

fn copy_in(
    store: &Store,
    source: &mut impl Source,
    meter: &Meter,
    cancel: &CancellationToken,
) -> Result<Staged> {
    store.check_present()?;
    let copy = |bytes: &mut dyn Read, length: Option<u64>| {
        store.check_room_for(length.unwrap_or(0))?;
        meter.start("storing", 0, length.unwrap_or(0));
        let mut metered = Metered {
            bytes,
            promised: length,
            done: 0,
            meter,
            cancel,
        };
        let staged = store.stage(&mut metered, length)?;
        // The store stops reading at `length`, and a prefix must not pass for the whole.
        match length.is_some() && has_more(metered.bytes)? {
            false => Ok(staged),
            true => Err(Error::bad_input(format_args!(
                "the input is longer than its {} bytes; send it again with its true size",
                staged.size
            ))),
        }
    };
    match source.open()? {
        Content::File {
            size,
            executable,
            modified,
            mut bytes,
        } => {
            let bytes = copy(&mut bytes, size)?;
            Ok(Staged {
                size: bytes.size,
                bytes,
                layout: Layout::File {
                    executable,
                    modified,
                },
                files: None,
                skipped: Vec::new(),
            })
        }
        Content::Folder {
            entries,
            skipped,
            bytes,
        } => {
            let size = entries.iter().map(Entry::size).fold(0, u64::saturating_add);
            let files = entries
                .iter()
                .filter(|it| it.kind != listing::Kind::Folder)
                .count();
            let listing = listing::encode(&entries);
            drop(entries);
            let listing_bytes = listing.len() as u64;
            let length = size.saturating_add(listing_bytes);
            Ok(Staged {
                bytes: copy(&mut listing.as_slice().chain(bytes), Some(length))?,
                layout: Layout::Folder { listing_bytes },
                size,
                files: Some(files),
                skipped,
            })
        }
    }
}

fn has_more(bytes: &mut dyn Read) -> Result<bool> {
    let failed = |error| Error::failed(format_args!("cannot read the input: {error}"));
    match bytes.take(1).read_to_end(&mut Vec::new()) {
        Ok(count) => Ok(count > 0),
        Err(error) => Err(error.downcast().unwrap_or_else(failed)),
    }
}

/// Reports progress. It fails if the command has gone, or the source is shorter than it said.
struct Metered<'a> {
    bytes: &'a mut dyn Read,
    promised: Option<u64>,
    done: u64,
    meter: &'a Meter,
    cancel: &'a CancellationToken,
}

impl Read for Metered<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.cancel.is_cancelled() {
            return Err(io::Error::other(Error::failed(
                "publishing was interrupted",
            )));
        }
        let length = self.bytes.read(buffer)?;
        if length == 0
            && let Some(promised) = self.promised.filter(|it| self.done < *it)
        {
            return Err(io::Error::other(Error::bad_input(format_args!(
                "the input ended after {} of its {promised} bytes; send it again",
                self.done
            ))));
        }
        self.done += length as u64;
        self.meter.advance(length as u64);
        Ok(length)
    }
}
