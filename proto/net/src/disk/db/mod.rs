//! Durable rows of encoded values, in one `redb` file.

mod migrate;

use std::collections::BTreeMap;
use std::fs::{self, OpenOptions};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use parking_lot::{Mutex, RwLock};
use phera_wire::{Error, Result, codec};
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition, TableError};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::migrate::Migration;
pub(crate) use self::migrate::kept_copies;
use crate::disk::{IoContext, sync_folder};

/// The format of both daemons' tables. It rises when a row changes its shape, and when a database
/// may hold something that an earlier release would wrongly ignore.
pub const FORMAT: u32 = 2;
/// Rows have kept their shapes since this format, so it can be read without being migrated.
const OLDEST_READABLE: u32 = 1;
const FORMAT_ROW: Table<(), u32> = Table::new("format");
/// The daemons keep what they use in memory, so redb's default of 1 GiB would be wasted.
const CACHE_BYTES: usize = 2 << 20;
/// Given back when the disk is full, so that a revocation or a removal can still be recorded.
const RESERVE_BYTES: usize = 256 << 10;

/// Shared by all work on this process's databases.
static AT_WORK: RwLock<()> = RwLock::new(());

/// Holds every database of this process still, so that copies of their files belong together as
/// they would after a crash.
pub(crate) fn while_none_is_written<T>(copy: impl FnOnce() -> T) -> T {
    let _still = AT_WORK.write();
    copy()
}

/// A table's name, and the types of its keys and values.
pub struct Table<K, V>(&'static str, std::marker::PhantomData<fn(K, V)>);

impl<K, V> Table<K, V> {
    pub const fn new(name: &'static str) -> Self {
        Self(name, std::marker::PhantomData)
    }
}

fn definition(name: &str) -> TableDefinition<'_, &'static [u8], &'static [u8]> {
    TableDefinition::new(name)
}

/// Changes that are committed together.
#[derive(Debug, Default)]
pub struct Batch(BTreeMap<(&'static str, Vec<u8>), Option<Vec<u8>>>);

impl Batch {
    pub fn put<K: Serialize, V: Serialize>(&mut self, table: &Table<K, V>, key: &K, value: &V) {
        self.0
            .insert((table.0, codec::encode(key)), Some(codec::encode(value)));
    }

    pub fn delete<K: Serialize, V>(&mut self, table: &Table<K, V>, key: &K) {
        self.0.insert((table.0, codec::encode(key)), None);
    }

    /// Adds changes that were made after these.
    pub fn extend(&mut self, mut later: Batch) {
        self.0.append(&mut later.0);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

pub struct Db {
    path: PathBuf,
    /// Empty after a failed write: redb refuses all further work until it is opened again.
    database: Mutex<Option<Database>>,
}

impl Db {
    /// Makes a database that appears at `path` with its first rows, or not at all.
    pub fn create(path: &Path, mut rows: Batch) -> Result<()> {
        let draft = path.with_extension("new");
        let mut options = OpenOptions::new();
        options
            .write(true)
            .create(true)
            .truncate(true)
            .mode(0o600)
            .open(&draft)
            .at("create", &draft)?;
        rows.put(&FORMAT_ROW, &(), &FORMAT);
        let fill = || write(&Database::create(&draft)?, &rows);
        fill().map_err(|error| explain(error, "write", &draft))?;
        fs::rename(&draft, path).at("create", path)?;
        path.parent().map_or(Ok(()), sync_folder)
    }

    /// Opens a database and leaves its format as it is, so that the release which wrote it still can.
    pub fn open(path: &Path) -> Result<Self> {
        let (db, format) = Self::open_any_format(path)?;
        if format < OLDEST_READABLE {
            return Err(Error::failed(format_args!(
                "{} is in format {format}; start its daemon once, which migrates it",
                path.display()
            )));
        }
        Ok(db)
    }

    fn open_any_format(path: &Path) -> Result<(Self, u32)> {
        if !path.exists() {
            return Err(Error::failed(format_args!(
                "{} is missing; mount its disk or restore it from a backup",
                path.display()
            )));
        }
        let db = Self {
            path: path.to_owned(),
            database: Mutex::new(None),
        };
        let format = match db.get(&FORMAT_ROW, &())? {
            Some(found @ 1..=FORMAT) => found,
            Some(found) if found > FORMAT => {
                return Err(Error::failed(format_args!(
                    "{} is in format {found}, and this phera reads up to {FORMAT}; upgrade phera",
                    path.display()
                )));
            }
            _ => return Err(db.damaged("it does not say which format it is in")),
        };
        db.keep_reserve();
        Ok((db, format))
    }

    pub fn get<K: Serialize, V: DeserializeOwned>(
        &self,
        table: &Table<K, V>,
        key: &K,
    ) -> Result<Option<V>> {
        let bytes = self.with("read", |database| {
            match database.begin_read()?.open_table(definition(table.0)) {
                Err(TableError::TableDoesNotExist(_)) => Ok(None),
                rows => Ok(rows?
                    .get(&codec::encode(key)[..])?
                    .map(|row| row.value().to_vec())),
            }
        })?;
        bytes
            .map(|bytes| codec::decode(&bytes).map_err(|error| self.damaged(error)))
            .transpose()
    }

    /// A row that every database has.
    pub fn require<V: DeserializeOwned>(&self, table: &Table<(), V>) -> Result<V> {
        self.get(table, &())?
            .ok_or_else(|| self.damaged(format_args!("it has no {}", table.0)))
    }

    /// Visits every row. An error from `visit` means that the row is damaged.
    pub fn scan<K: DeserializeOwned, V: DeserializeOwned>(
        &self,
        table: &Table<K, V>,
        mut visit: impl FnMut(K, V) -> Result<()>,
    ) -> Result<()> {
        let mut visit_bytes =
            |key: &[u8], value: &[u8]| visit(codec::decode(key)?, codec::decode(value)?);
        let visited = self.with("read", |database| {
            let rows = match database.begin_read()?.open_table(definition(table.0)) {
                Err(TableError::TableDoesNotExist(_)) => return Ok(Ok(())),
                rows => rows?,
            };
            for row in rows.iter()? {
                let (key, value) = row?;
                if let Err(error) = visit_bytes(key.value(), value.value()) {
                    return Ok(Err(error));
                }
            }
            Ok(Ok(()))
        })?;
        visited.map_err(|error| self.damaged(error))
    }

    /// Returns once the changes would survive a power cut. It blocks for the length of an fsync.
    pub fn commit(&self, batch: &Batch) -> Result<()> {
        if batch.is_empty() {
            return Ok(());
        }
        let attempt = || self.with("write", |database| write(database, batch));
        match attempt() {
            Err(_) if fs::remove_file(self.reserve_path()).is_ok() => attempt(),
            outcome => outcome.inspect(|()| self.keep_reserve()),
        }
    }

    /// Closes cleanly, which spares the next start a repair.
    pub fn close(&self) {
        self.database.lock().take();
    }

    fn with<T>(
        &self,
        action: &str,
        work: impl FnOnce(&Database) -> Result<T, redb::Error>,
    ) -> Result<T> {
        let _at_work = AT_WORK.read_recursive();
        let mut slot = self.database.lock();
        let attempt = || {
            let database = match slot.take() {
                Some(database) => database,
                None => Database::builder()
                    .set_cache_size(CACHE_BYTES)
                    .set_check_integrity_on_open(true)
                    .open(&self.path)?,
            };
            let value = work(&database)?;
            *slot = Some(database);
            Ok(value)
        };
        // redb meets some kinds of damage with a panic.
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(attempt))
            .map_err(|_| self.damaged("its structure is broken"))?
            .map_err(|error| explain(error, action, &self.path))
    }

    fn reserve_path(&self) -> PathBuf {
        self.path.with_extension("reserve")
    }

    fn keep_reserve(&self) {
        let path = self.reserve_path();
        if !path.exists() && fs::write(&path, vec![0xa5; RESERVE_BYTES]).is_err() {
            let _ = fs::remove_file(&path);
        }
    }

    fn damaged(&self, cause: impl std::fmt::Display) -> Error {
        damaged(&self.path, cause)
    }
}

fn write(database: &Database, batch: &Batch) -> Result<(), redb::Error> {
    let mut transaction = database.begin_write()?;
    // Without this, damage to the newest commit looks like a crash before it, and is rolled back.
    transaction.set_two_phase_commit(true);
    let mut changes = batch.0.iter().peekable();
    while let Some(((name, _), _)) = changes.peek().copied() {
        let mut table = transaction.open_table(definition(name))?;
        while let Some(((_, key), value)) = changes.next_if(|((table, _), _)| table == name) {
            match value {
                Some(value) => table.insert(&key[..], &value[..])?,
                None => table.remove(&key[..])?,
            };
        }
    }
    Ok(transaction.commit()?)
}

fn explain(error: redb::Error, action: &str, path: &Path) -> Error {
    use io::ErrorKind::{InvalidData, UnexpectedEof};
    match error {
        redb::Error::Io(error) if !matches!(error.kind(), InvalidData | UnexpectedEof) => {
            Err::<(), _>(error).at(action, path).unwrap_err()
        }
        redb::Error::DatabaseAlreadyOpen => Error::failed(format_args!(
            "{} is in use by another process",
            path.display()
        )),
        other => damaged(path, other),
    }
}

fn damaged(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::failed(format_args!(
        "{} is damaged ({cause}), and has been left as it is; restore it from a backup",
        path.display()
    ))
}
