//! Receiving a folder in one request.
//!
//! The body is a series of entries. Each is a line of JSON, and a file's line is followed by its
//! bytes. Only files and folders are ever made, and never over another, so no name leads outside.

use std::fs::{self, File};
use std::io::{self, BufRead, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use axum::body::Body;
use bytes::{Buf, Bytes};
use futures::StreamExt;
use phera_net::IoContext;
use phera_net::terminal::size;
use phera_wire::listing::{MAX_DEPTH, MAX_ENTRIES};
use phera_wire::{Error, Result};
use serde::Deserialize;
use tokio::sync::mpsc;

use super::held::{HELD_FOR, HeldFile};
use crate::store::free_space_beside;

/// Room for the longest path that a disk takes, however JSON inflates it.
const MAX_LINE_BYTES: u64 = 32 << 10;
/// How far the network may run ahead of the disk.
const CHUNKS_AHEAD: usize = 8;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EntryLine {
    /// Inside the folder, with `/` between names. The folders above it need no lines.
    path: String,
    /// A folder has none.
    size: Option<u64>,
    /// In milliseconds since 1970.
    modified: Option<i64>,
}

/// Fills `upload` with the folder, and returns it with the size of its files. It is deleted if this
/// fails or is dropped.
pub(super) async fn receive(upload: HeldFile, body: Body) -> Result<(HeldFile, u64)> {
    let (sender, receiver) = mpsc::channel(CHUNKS_AHEAD);
    let unpacking = tokio::task::spawn_blocking(move || {
        let chunks = BodyReader {
            receiver,
            current: Bytes::new(),
        };
        unpack(chunks, &upload.path(), MAX_ENTRIES).map(|size| (upload, size))
    });
    let sent = forward(body, sender).await;
    let unpacked = unpacking.await.map_err(Error::failed)?;
    // A body that breaks off between two entries would otherwise pass for a smaller folder.
    tokio::task::block_in_place(|| sent.and(unpacked))
}

/// Ends early, and well, if the other side has stopped reading.
async fn forward(body: Body, sender: mpsc::Sender<Bytes>) -> Result<()> {
    let mut chunks = body.into_data_stream();
    loop {
        let next = tokio::select! {
            () = sender.closed() => return Ok(()),
            next = tokio::time::timeout(HELD_FOR, chunks.next()) => next,
        };
        match next.map_err(|_| broke_off("it stalled"))? {
            Some(chunk) => drop(sender.send(chunk.map_err(broke_off)?).await),
            None => return Ok(()),
        }
    }
}

pub(super) fn broke_off(cause: impl std::fmt::Display) -> Error {
    Error::bad_input(format_args!(
        "the upload broke off ({cause}); send it again"
    ))
}

/// A request's body, for a thread that may block.
struct BodyReader {
    receiver: mpsc::Receiver<Bytes>,
    current: Bytes,
}

impl BufRead for BodyReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.current.is_empty()
            && let Some(chunk) = self.receiver.blocking_recv()
        {
            self.current = chunk;
        }
        Ok(&self.current)
    }

    fn consume(&mut self, length: usize) {
        self.current.advance(length);
    }
}

impl Read for BodyReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

/// Makes `top`, and returns the size of its files. It may come to hold `most` names, itself included.
fn unpack(mut body: impl BufRead, top: &Path, most: usize) -> Result<u64> {
    fs::create_dir(top).at("create", top)?;
    let mut tree = UploadedTree {
        top,
        room: most.saturating_sub(1),
    };
    let (mut total, mut folder_times) = (0, Vec::new());
    while let Some(entry) = next_line(&mut body)? {
        let modified = entry.modified.and_then(time_of);
        match entry.size {
            Some(length) => {
                let mut file = tree.add_file(&entry.path)?;
                fill(&mut file, &mut body, length, &entry.path)?;
                set_time(&file, modified);
                total += length;
            }
            None => folder_times.push((tree.add_folder(&entry.path)?, modified)),
        }
    }
    // Last, since each name that is added to a folder changes its time.
    for (path, modified) in folder_times {
        set_time(&File::open(&path).at("open", &path)?, modified);
    }
    Ok(total)
}

fn next_line(body: &mut impl BufRead) -> Result<Option<EntryLine>> {
    let mut line = Vec::new();
    let read = body.take(MAX_LINE_BYTES).read_until(b'\n', &mut line);
    if read.map_err(broke_off)? == 0 {
        return Ok(None);
    }
    let entry = match line.ends_with(b"\n") {
        true => serde_json::from_slice(&line).map_err(|error| error.to_string()),
        false => Err("its line is cut short, or too long".into()),
    };
    entry.map(Some).map_err(|cause| {
        Error::bad_input(format_args!(
            "an entry of the folder is not valid ({cause}); each is a line such as \
             {{\"path\": \"a/b.csv\", \"size\": 3}}, and then that many bytes"
        ))
    })
}

fn fill(file: &mut File, body: &mut impl BufRead, length: u64, name: &str) -> Result<()> {
    let free = free_space_beside(file);
    if length > free {
        return Err(Error::failed(format_args!(
            "the disk is full: {name:?} takes {}, and the node's folder has {} free; free some \
             space and try again",
            size(length),
            size(free)
        )));
    }
    let mut output = io::BufWriter::with_capacity(length.min(256 << 10) as usize, file);
    let copied = io::copy(&mut body.take(length), &mut output);
    let copied = copied.and_then(|copied| output.into_inner().map(|_| copied).map_err(Into::into));
    match copied.at("write", Path::new(name))? == length {
        true => Ok(()),
        false => Err(broke_off(format_args!("{name:?} is cut short"))),
    }
}

fn time_of(milliseconds: i64) -> Option<SystemTime> {
    let span = Duration::from_millis(milliseconds.unsigned_abs());
    match milliseconds < 0 {
        true => SystemTime::UNIX_EPOCH.checked_sub(span),
        false => SystemTime::UNIX_EPOCH.checked_add(span),
    }
}

fn set_time(file: &File, modified: Option<SystemTime>) {
    let _a_disk_may_keep_no_times = modified.map(|time| file.set_modified(time));
}

struct UploadedTree<'a> {
    top: &'a Path,
    /// How many more names it may take.
    room: usize,
}

impl UploadedTree<'_> {
    fn add_file(&mut self, name: &str) -> Result<File> {
        let path = self.make_way(name)?;
        self.take_room()?;
        File::create_new(path).map_err(|error| not_made(name, error))
    }

    /// A folder's line comes before those of its contents, if it has one.
    fn add_folder(&mut self, name: &str) -> Result<PathBuf> {
        let path = self.make_way(name)?;
        self.take_room()?;
        fs::create_dir(&path).map_err(|error| not_made(name, error))?;
        Ok(path)
    }

    /// Checks a name, and makes the folders above it.
    fn make_way(&mut self, name: &str) -> Result<PathBuf> {
        let is_plain = |part: &str| !matches!(part, "" | "." | "..") && !part.contains('\0');
        if !name.split('/').all(is_plain) {
            return Err(Error::bad_input(format_args!(
                "{name:?} is not a path inside the folder; write plain names with `/` between them"
            )));
        }
        if name.split('/').count() > MAX_DEPTH.into() {
            return Err(too_many());
        }
        let path = self.top.join(name);
        let missing = Vec::from_iter(path.ancestors().skip(1).take_while(|it| !it.is_dir()));
        for folder in missing.into_iter().rev() {
            self.take_room()?;
            fs::create_dir(folder).map_err(|error| not_made(name, error))?;
        }
        Ok(path)
    }

    fn take_room(&mut self) -> Result<()> {
        self.room = self.room.checked_sub(1).ok_or_else(too_many)?;
        Ok(())
    }
}

fn too_many() -> Error {
    Error::bad_input(format_args!(
        "the folder holds more than {MAX_ENTRIES} names or {MAX_DEPTH} levels; publish it in parts"
    ))
}

fn not_made(name: &str, error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::AlreadyExists => Error::bad_input(format_args!(
            "{name:?} clashes with another name in the folder; rename one of them"
        )),
        io::ErrorKind::InvalidFilename => Error::bad_input(format_args!(
            "{name:?} is too long for this node's disk; shorten it"
        )),
        _ => Error::failed(format_args!("cannot store {name:?}: {error}")),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn file(path: &str) -> String {
        format!("{}\nabc", json!({ "path": path, "size": 3 }))
    }

    fn folder(path: &str) -> String {
        format!("{}\n", json!({ "path": path, "modified": -1500 }))
    }

    #[test]
    fn files_and_empty_folders_arrive_with_their_times() {
        let scratch = tempfile::tempdir().unwrap();
        let top = scratch.path().join("top");
        let dated = "{\"path\": \"old/a\\n\", \"size\": 2, \"modified\": 86400001}\n{\n";
        let body = [&folder("old"), dated, &file("x/y/z"), &folder("x/empty")].concat();
        assert_eq!(unpack(body.as_bytes(), &top, 7).unwrap(), 5);
        assert_eq!(fs::read(top.join("old/a\n")).unwrap(), b"{\n");
        assert_eq!(fs::read(top.join("x/y/z")).unwrap(), b"abc");
        for (path, time) in [("old", -1500), ("old/a\n", 86_400_001), ("x/empty", -1500)] {
            let found = top.join(path).metadata().unwrap().modified().ok();
            assert_eq!(found, time_of(time), "{path}");
        }
    }

    #[test]
    fn no_name_escapes_or_collides_and_no_part_passes_for_the_whole() {
        let refused = |body: &str, words: &str| {
            let scratch = tempfile::tempdir().unwrap();
            let error = unpack(body.as_bytes(), &scratch.path().join("top"), 5).unwrap_err();
            assert!(error.message.contains(words), "{error}");
            assert_eq!(fs::read_dir(scratch.path()).unwrap().count(), 1);
        };
        for path in ["../a", "a/../../b", "/a", "", ".", "a//b", "a/", "a\0b"] {
            refused(&file(path), "not a path inside");
            refused(&folder(path), "not a path inside");
        }
        for pair in [
            [file("a"), file("a")],
            [file("a"), file("a/b/c")],
            [file("a"), folder("a")],
            [file("a/b"), file("a")],
            [folder("a"), folder("a")],
        ] {
            refused(&pair.concat(), "clashes");
        }
        refused(&file("a/b/c/d/e"), "publish it in parts");
        refused(&file(&"n".repeat(300)), "too long for");
        refused(&file(&"n".repeat(40_000)), "too long)");
        refused(file("a").trim_end_matches('c'), "\"a\" is cut short");
        refused(folder("a").trim_end(), "cut short");
        refused("{\"path\": \"a\", \"link\": \"b\"}\n", "unknown field");
        refused(
            "{\"path\": \"a\", \"size\": 18446744073709551615}\n",
            "full",
        );
    }
}
