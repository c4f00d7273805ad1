//! Reading a source: into the store, into memory, or only as far as its list of files.

use std::io::{self, Read};
use std::sync::Arc;
use std::time::Duration;

use phera_net::control::Meter;
use phera_net::runtime::Retry;
use phera_net::{SECRET_PREFIX_BYTES, secret_kind};
use phera_wire::listing::{self, Entry};
use phera_wire::{Error, ErrorKind, Layout, Result};
use tokio_util::sync::CancellationToken;

use super::source::{Content, FileFacts, Form, Source};
use crate::reports::Omissions;
use crate::store::{StagedBlob, Store, blocking};
use crate::views::{self, LazyDocument, MAX_DOCUMENT_BYTES};

/// A source that changes while it is read is read afresh, at once.
const REREAD: Retry = Retry::every(Duration::ZERO).attempts(3);

/// A source's bytes, hashed and on the store's disk.
pub(super) struct Staged {
    pub(super) bytes: StagedBlob,
    pub(super) layout: Layout,
    /// Of the content, without a folder's listing.
    pub(super) size: u64,
    /// How many files a folder has.
    pub(super) files: Option<usize>,
    pub(super) omissions: Omissions,
}

/// Copies a source in, on a thread that stops if this future is dropped.
pub(super) async fn stage(
    store: &Arc<Store>,
    source: impl Source,
    meter: &Meter,
) -> Result<Staged> {
    store.check_present()?;
    let cancel = CancellationToken::new();
    let _stop_copying_if_dropped = cancel.clone().drop_guard();
    let (store, meter) = (store.clone(), meter.clone());
    read(source, move |content| {
        copy_in(&store, content, &meter, &cancel)
    })
    .await
}

/// Opens a source and hands its content to `take`, again if it changes meanwhile.
pub(super) async fn read<T: Send + 'static>(
    mut source: impl Source,
    take: impl Fn(Content) -> Result<T> + Send + 'static,
) -> Result<T> {
    let mut attempts = REREAD.start();
    blocking(move || {
        loop {
            match open_unless_secret(&mut source).and_then(&take) {
                Err(error) if error.kind == ErrorKind::Stale && attempts.next_wait().is_some() => {}
                outcome => return outcome,
            }
        }
    })
    .await?
}

/// Every single file passes here, also one from a pipe or the page. A folder's source leaves its
/// secrets out by itself.
pub(crate) fn open_unless_secret(source: &mut impl Source) -> Result<Content> {
    let mut content = source.open()?;
    if let Form::File(_) = content.form {
        let mut first = Vec::new();
        let mut prefix = content.bytes.by_ref().take(SECRET_PREFIX_BYTES as u64);
        prefix.read_to_end(&mut first).map_err(unreadable)?;
        if let Some(kind) = secret_kind(&first) {
            return Err(Error::bad_input(format_args!(
                "{} is {kind}, and phera never publishes one; a backup or a card that is made with \
                 --passphrase-file can be published",
                source.name()
            )));
        }
        content.bytes = Box::new(io::Cursor::new(first).chain(content.bytes));
    }
    Ok(content)
}

/// The size of a source that is not to be stored. It is kept in memory if it could be a document, for
/// a schema or a `view` to be tried on.
pub(super) fn measure(form: &Form, mut bytes: impl Read) -> Result<(u64, LazyDocument)> {
    let mut document = Vec::new();
    let size = match form {
        Form::Folder(entries) => {
            let refusing = LazyDocument::new(|| Err(views::not_one_file()));
            return Ok((total_size(entries), refusing));
        }
        Form::File(FileFacts {
            size: Some(size), ..
        }) if *size > MAX_DOCUMENT_BYTES => *size,
        Form::File(_) => {
            let first = bytes
                .by_ref()
                .take(MAX_DOCUMENT_BYTES)
                .read_to_end(&mut document);
            let rest = first.and_then(|_| io::copy(&mut bytes, &mut io::sink()));
            document.len() as u64 + rest.map_err(unreadable)?
        }
    };
    let read = move || views::check_document_size(size).map(|()| document.clone());
    Ok((size, LazyDocument::new(read)))
}

pub(crate) fn total_size(entries: &[Entry]) -> u64 {
    entries.iter().map(Entry::size).fold(0, u64::saturating_add)
}

fn copy_in(
    store: &Store,
    Content {
        form,
        omissions,
        mut bytes,
    }: Content,
    meter: &Meter,
    cancel: &CancellationToken,
) -> Result<Staged> {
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
    match form {
        Form::File(file) => {
            let bytes = copy(&mut bytes, file.size)?;
            Ok(Staged {
                size: bytes.size,
                bytes,
                layout: Layout::File {
                    executable: file.executable,
                    modified: file.modified,
                },
                files: None,
                omissions,
            })
        }
        Form::Folder(entries) => {
            let size = total_size(&entries);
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
                omissions,
            })
        }
    }
}

/// A source can fail with an [`Error`] of its own, which is passed on as it is.
pub(crate) fn unreadable(error: io::Error) -> Error {
    let failed = |error| Error::failed(format_args!("cannot read the input: {error}"));
    error.downcast().unwrap_or_else(failed)
}

fn has_more(bytes: &mut dyn Read) -> Result<bool> {
    let more = bytes.take(1).read_to_end(&mut Vec::new());
    more.map(|count| count > 0).map_err(unreadable)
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
