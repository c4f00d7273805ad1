//! One version's bytes with their hash tree, whole or in part. This is the only user of `bao-tree`.

use std::fs::{File, OpenOptions};
use std::io::{self, IoSlice, Read};
use std::ops::Range;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use bao_tree::io::outboard::PreOrderOutboard;
use bao_tree::io::sync::{self as bao, DecodeResponseIter, OutboardMut, ReadAt, WriteAt};
use bao_tree::io::{BaoContentItem, EncodeError, Parent};
use bao_tree::{BaoTree, BlockSize, ChunkNum, ChunkRanges};
use bytes::Bytes;
use phera_net::IoContext;
use phera_wire::message::GROUP_BYTES;
use phera_wire::{Digest, Error, Manifest, Result};
use roaring::RoaringBitmap;

use super::sparse;

const GROUP: BlockSize = BlockSize::from_chunk_log(4);
const INGEST_BUFFER: usize = 1 << 20;
const CHUNKS_A_GROUP: u64 = 1 << GROUP.chunk_log();
const _: () = assert!(GROUP.bytes() as u64 == GROUP_BYTES);

/// Where a blob's two files are.
#[derive(Clone, Debug)]
pub(crate) struct BlobPaths {
    pub(crate) data: PathBuf,
    pub(crate) tree: PathBuf,
}

impl BlobPaths {
    pub(crate) fn within(folder: &Path) -> Self {
        Self {
            data: folder.join("data"),
            tree: folder.join("tree"),
        }
    }
}

/// Why bytes could not be read or written.
#[derive(Debug)]
pub(crate) enum Fault {
    /// They are not the bytes that the manifest names.
    Corrupt,
    Disk(Error),
}

pub(crate) struct Blob {
    paths: BlobPaths,
    data: File,
    tree: File,
    root: BlobRoot,
}

/// All that is needed to verify any piece of a blob.
#[derive(Clone, Copy)]
pub(crate) struct BlobRoot {
    hash: Digest,
    size: u64,
}

/// Groups that match a [`BlobRoot`].
pub(crate) struct VerifiedPiece {
    parents: Vec<Parent>,
    /// The bytes, in order.
    pub(crate) leaves: Vec<Bytes>,
}

/// The groups that hold these bytes. A group is 16 KiB, the least that can be verified alone.
pub(crate) fn groups_of(bytes: Range<u64>) -> Range<u32> {
    match bytes.is_empty() {
        true => 0..0,
        // A manifest's size is checked to keep these within 32 bits.
        false => (bytes.start / GROUP_BYTES) as u32..bytes.end.div_ceil(GROUP_BYTES) as u32,
    }
}

impl BlobRoot {
    pub(crate) fn of(manifest: &Manifest) -> Self {
        Self {
            hash: manifest.hash,
            size: manifest.stored_size(),
        }
    }

    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    pub(crate) fn groups(&self) -> Range<u32> {
        groups_of(0..self.size)
    }

    pub(crate) fn bytes_in(&self, groups: &RoaringBitmap) -> u64 {
        let last = self
            .groups()
            .end
            .checked_sub(1)
            .filter(|last| groups.contains(*last));
        groups.len() * GROUP_BYTES
            - last.map_or(0, |last| (u64::from(last) + 1) * GROUP_BYTES - self.size)
    }

    /// Checks what a host sent.
    pub(crate) fn verify(
        &self,
        groups: Range<u32>,
        encoded: &[u8],
    ) -> Result<VerifiedPiece, Fault> {
        let (tree, ranges) = (BaoTree::new(self.size, GROUP), chunks(groups));
        let (mut parents, mut leaves) = (Vec::new(), Vec::new());
        for part in DecodeResponseIter::new(self.hash.0.into(), tree, encoded, &ranges) {
            match part.map_err(|_| Fault::Corrupt)? {
                BaoContentItem::Parent(parent) => parents.push(parent),
                BaoContentItem::Leaf(leaf) => leaves.push(leaf.data),
            }
        }
        Ok(VerifiedPiece { parents, leaves })
    }
}

impl Blob {
    pub(crate) fn open(paths: BlobPaths, manifest: &Manifest) -> Result<Self, Fault> {
        let open = |path: &Path| File::open(path).map_err(|error| read_fault(error, path));
        Ok(Self {
            data: open(&paths.data)?,
            tree: open(&paths.tree)?,
            root: BlobRoot::of(manifest),
            paths,
        })
    }

    /// Opens it for filling in, and keeps whatever is there.
    pub(super) fn open_partial(
        paths: BlobPaths,
        [data, tree]: [File; 2],
        manifest: &Manifest,
    ) -> Result<Self> {
        // A sparse file of the full length lets any group be checked, written or not.
        data.set_len(manifest.stored_size())
            .at("write", &paths.data)?;
        Ok(Self {
            data,
            tree,
            root: BlobRoot::of(manifest),
            paths,
        })
    }

    /// Stores `size` bytes from `source` as it hashes them, and syncs them.
    pub(crate) fn ingest(paths: &BlobPaths, source: impl Read, size: u64) -> Result<Digest> {
        let [data, tree] = create(paths)?;
        data.set_len(size)
            .and_then(|()| hash_and_sync(tee(source, &data), size, [&data, &tree]))
            .map_err(|error| ingest_error(error, paths))
    }

    /// The same for a source of unknown size, which it returns too. The tree's shape depends on the
    /// size, so the bytes are hashed once they are all written.
    pub(crate) fn ingest_to_end(paths: &BlobPaths, source: impl Read) -> Result<(Digest, u64)> {
        let [data, tree] = create(paths)?;
        let ingest = || {
            let size = io::copy(&mut tee(source, &data), &mut io::sink())?;
            data.set_len(size)?;
            let written = io::BufReader::with_capacity(INGEST_BUFFER, &data);
            Ok((hash_and_sync(written, size, [&data, &tree])?, size))
        };
        ingest().map_err(|error| ingest_error(error, paths))
    }

    pub(crate) fn data(&self) -> &File {
        &self.data
    }

    pub(crate) fn paths(&self) -> &BlobPaths {
        &self.paths
    }

    pub(crate) fn root(&self) -> BlobRoot {
        self.root
    }

    pub(crate) fn groups(&self) -> Range<u32> {
        self.root.groups()
    }

    pub(crate) fn bytes_in(&self, groups: &RoaringBitmap) -> u64 {
        self.root.bytes_in(groups)
    }

    /// Encodes groups for sending, with the hashes that prove them. They are verified as they are
    /// read, so damaged bytes are never sent.
    pub(crate) fn read(&self, groups: Range<u32>) -> Result<Vec<u8>, Fault> {
        let mut encoded = Vec::with_capacity(groups.len() * (GROUP_BYTES as usize + 64) + 4096);
        match bao::encode_ranges_validated(
            At(&self.data),
            self.outboard(),
            &chunks(groups),
            &mut encoded,
        ) {
            Ok(()) => Ok(encoded),
            Err(EncodeError::Io(error)) => Err(read_fault(error, &self.paths.data)),
            Err(_) => Err(Fault::Corrupt),
        }
    }

    /// Checks what a host sent, and only then writes it.
    pub(crate) fn write(&self, groups: Range<u32>, encoded: &[u8]) -> Result<(), Fault> {
        let VerifiedPiece { parents, leaves } = self.root.verify(groups.clone(), encoded)?;
        let mut outboard = self.outboard();
        let [start, end] = [groups.start, groups.end].map(|it| u64::from(it) * GROUP_BYTES);
        parents
            .iter()
            .try_for_each(|parent| outboard.save(parent.node, &parent.pair))
            .and_then(|()| write_all_at(&self.data, &leaves, start))
            .at("write", &self.paths.data)
            .map_err(Fault::Disk)?;
        write_behind(&self.data, start..end);
        Ok(())
    }

    /// Which of these groups are there and sound. It trusts nothing but the manifest's hash.
    pub(crate) fn sound_groups(&self, groups: Range<u32>) -> Result<RoaringBitmap, Fault> {
        let (mut sound, ranges) = (RoaringBitmap::new(), chunks(groups));
        for found in bao::valid_ranges(self.outboard(), At(&self.data), &ranges) {
            let found = found.map_err(|error| read_fault(error, &self.paths.data))?;
            sound.insert_range(
                (found.start.0 / CHUNKS_A_GROUP) as u32
                    ..found.end.0.div_ceil(CHUNKS_A_GROUP) as u32,
            );
        }
        Ok(sound)
    }

    pub(crate) fn sync(&self) -> Result<()> {
        self.data
            .sync_all()
            .and_then(|()| self.tree.sync_all())
            .at("write", &self.paths.data)
    }

    fn outboard(&self) -> PreOrderOutboard<At<'_>> {
        PreOrderOutboard {
            root: self.root.hash.0.into(),
            tree: BaoTree::new(self.root.size, GROUP),
            data: At(&self.tree),
        }
    }
}

pub(super) fn create(paths: &BlobPaths) -> Result<[File; 2]> {
    let open = |path| {
        OpenOptions::new()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .mode(0o600)
            .open(path)
            .at("create", path)
    };
    Ok([open(&paths.data)?, open(&paths.tree)?])
}

/// Writes the hash tree of `bytes`, and syncs both files.
fn hash_and_sync(bytes: impl Read, size: u64, [data, tree]: [&File; 2]) -> io::Result<Digest> {
    let shape = BaoTree::new(size, GROUP);
    let outboard = PreOrderOutboard {
        root: [0; 32].into(),
        tree: shape,
        data: At(tree),
    };
    let hash = bao::outboard(bytes, shape, outboard)?;
    data.sync_all().and(tree.sync_all())?;
    Ok(Digest(hash.into()))
}

/// A source can fail with an [`Error`] of its own, which is passed on as it is.
fn ingest_error(error: io::Error, paths: &BlobPaths) -> Error {
    match error.downcast::<Error>() {
        Ok(from_source) => from_source,
        Err(error) => Err::<(), _>(error).at("write", &paths.data).unwrap_err(),
    }
}

fn write_all_at(file: &File, parts: &[Bytes], mut position: u64) -> io::Result<()> {
    if parts.iter().any(|part| sparse::has_zero_block(part)) {
        return sparse::overwrite(file, &parts.concat(), position);
    }
    let mut slices: Vec<_> = parts.iter().map(|part| IoSlice::new(part)).collect();
    let mut left = &mut slices[..];
    while left.iter().any(|slice| !slice.is_empty()) {
        let written = rustix::io::retry_on_intr(|| rustix::io::pwritev(file, left, position))?;
        if written == 0 {
            return Err(io::ErrorKind::WriteZero.into());
        }
        IoSlice::advance_slices(&mut left, written);
        position += written as u64;
    }
    Ok(())
}

/// Every few megabytes, has the kernel start writing to disk, and drop the pages that it has
/// written. So the final sync is short, and a large file does not push everything else out of
/// memory.
#[cfg(target_os = "linux")]
fn write_behind(file: &File, written: Range<u64>) {
    const STEP: u64 = 8 << 20;
    const BEHIND: u64 = 8 * STEP;
    if written.start / STEP < written.end / STEP {
        let end = written.end - written.end % STEP;
        let start = end.saturating_sub(BEHIND);
        let length = std::num::NonZeroU64::new(end - start);
        let _only_advice = rustix::fs::fadvise(file, start, length, rustix::fs::Advice::DontNeed);
    }
}

#[cfg(not(target_os = "linux"))]
fn write_behind(_: &File, _: Range<u64>) {}

fn chunks(groups: Range<u32>) -> ChunkRanges {
    let chunk = |group| ChunkNum(u64::from(group) * CHUNKS_A_GROUP);
    ChunkRanges::from(chunk(groups.start)..chunk(groups.end))
}

/// A missing or short file is damage, and so is a sector that cannot be read. Running out of file
/// handles, say, is not.
fn read_fault(error: io::Error, path: &Path) -> Fault {
    let is_bad_sector = error.raw_os_error() == Some(rustix::io::Errno::IO.raw_os_error());
    match is_bad_sector
        || matches!(
            error.kind(),
            io::ErrorKind::NotFound | io::ErrorKind::UnexpectedEof
        ) {
        true => Fault::Corrupt,
        false => Fault::Disk(Err::<(), _>(error).at("read", path).unwrap_err()),
    }
}

/// Positioned access through a shared reference, so that several transfers can use one file.
struct At<'a>(&'a File);

impl ReadAt for At<'_> {
    fn read_at(&self, position: u64, buffer: &mut [u8]) -> io::Result<usize> {
        FileExt::read_at(self.0, buffer, position)
    }
}

impl WriteAt for At<'_> {
    fn write_at(&mut self, position: u64, buffer: &[u8]) -> io::Result<usize> {
        FileExt::write_at(self.0, buffer, position)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Writes what is read through it to a new file.
fn tee(source: impl Read, copy: &File) -> impl Read {
    let tee = Tee {
        source,
        copy,
        position: 0,
    };
    io::BufReader::with_capacity(INGEST_BUFFER, tee)
}

struct Tee<'a, R> {
    source: R,
    copy: &'a File,
    position: u64,
}

impl<R: Read> Read for Tee<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.source.read(buffer)?;
        sparse::write_new(self.copy, &buffer[..length], self.position)?;
        self.position += length as u64;
        Ok(length)
    }
}
