//! Bringing a database up to this release's format, one step at a time, after keeping a copy.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use phera_wire::Result;

use super::{Batch, Db, FORMAT, FORMAT_ROW};
use crate::disk::{IoContext, open_new_private, parent_of, sync_folder};

/// Converts one daemon's rows to the next format. A step that converts none needs no entry.
#[derive(Clone, Copy)]
pub struct Migration {
    from: u32,
    convert: fn(&Db) -> Result<Batch>,
}

impl Migration {
    /// `convert` reads a database in format `from` and returns the changes. It must commit none.
    pub const fn new(from: u32, convert: fn(&Db) -> Result<Batch>) -> Self {
        Self { from, convert }
    }
}

impl Db {
    /// For a daemon's start, which holds the folder's lock. Each step is one commit that also raises
    /// the format, so a start that is killed leaves a whole database in one format or the next.
    pub fn open_and_migrate(path: &Path, migrations: &[Migration]) -> Result<Self> {
        let (db, found) = Self::open_any_format(path)?;
        if found == FORMAT {
            return Ok(db);
        }
        let copy = db
            .keep_copy(found)
            .map_err(|error| error.context("the database must be copied before it is upgraded"))?;
        for from in found..FORMAT {
            let step = migrations.iter().find(|step| step.from == from);
            let mut changes = step.map_or_else(|| Ok(Batch::default()), |it| (it.convert)(&db))?;
            changes.put(&FORMAT_ROW, &(), &(from + 1));
            db.commit(&changes)?;
        }
        tracing::info!(
            "migrated {} from format {found} to {FORMAT}, and kept a copy as {}",
            path.display(),
            copy.display()
        );
        Ok(db)
    }

    /// Replaces any copy that an interrupted migration left. The earlier release may have changed the
    /// database after that one was made.
    fn keep_copy(&self, format: u32) -> Result<PathBuf> {
        let (copy, draft) = (
            copy_path(&self.path, format),
            self.path.with_extension("copying"),
        );
        self.close();
        let write = || {
            let _left_by_a_killed_start = fs::remove_file(&draft);
            let mut original = File::open(&self.path)?;
            let mut file = open_new_private(&draft)?;
            io::copy(&mut original, &mut file)?;
            // If root runs the first start, the folder's owner must still be able to go back. Going
            // by handles, and not paths, keeps that owner from swapping in a link to another file.
            let owner = original.metadata()?;
            let _only_root_can = fchown(&file, Some(owner.uid()), Some(owner.gid()));
            file.sync_all()?;
            fs::rename(&draft, &copy)
        };
        let written = write();
        if written.is_err() {
            let _ = fs::remove_file(&draft);
        }
        written.at("write", &copy)?;
        sync_folder(parent_of(&copy))?;
        Ok(copy)
    }
}

/// The copies that migrations have left beside the database at `path`.
pub(crate) fn kept_copies(path: &Path) -> Vec<PathBuf> {
    let possible = (1..FORMAT).map(|format| copy_path(path, format));
    possible.filter(|copy| copy.exists()).collect()
}

fn copy_path(database: &Path, format: u32) -> PathBuf {
    database.with_added_extension(format!("format-{format}"))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use phera_wire::Error;

    use super::super::Table;
    use super::*;

    const WIDTH: Table<(), u32> = Table::new("width");
    const DOUBLING: Migration = Migration::new(1, |db| {
        let mut changes = Batch::default();
        changes.put(&WIDTH, &(), &(db.require(&WIDTH)? * 2));
        Ok(changes)
    });

    fn in_format_1(folder: &Path, width: u32) -> PathBuf {
        let (path, mut rows) = (folder.join("node.redb"), Batch::default());
        Db::create(&path, Batch::default()).unwrap();
        rows.put(&FORMAT_ROW, &(), &1);
        rows.put(&WIDTH, &(), &width);
        Db::open(&path).unwrap().commit(&rows).unwrap();
        path
    }

    fn format_and_width(path: &Path) -> (u32, u32) {
        let db = Db::open(path).unwrap();
        (
            db.require(&FORMAT_ROW).unwrap(),
            db.require(&WIDTH).unwrap(),
        )
    }

    #[test]
    fn a_database_is_migrated_once_and_its_copy_stays_as_it_was() {
        let folder = tempfile::tempdir().unwrap();
        let path = in_format_1(folder.path(), 5);
        assert_eq!(
            (format_and_width(&path), kept_copies(&path)),
            ((1, 5), vec![])
        );
        for _ in 0..2 {
            Db::open_and_migrate(&path, &[DOUBLING]).unwrap();
        }
        let copy = folder.path().join("node.redb.format-1");
        assert_eq!(kept_copies(&path), std::slice::from_ref(&copy));
        assert_eq!(
            [&path, &copy].map(|it| format_and_width(it)),
            [(FORMAT, 10), (1, 5)]
        );
        assert_eq!(copy.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }

    #[test]
    fn a_migration_that_was_cut_short_begins_again_with_a_fresh_copy() {
        let folder = tempfile::tempdir().unwrap();
        let path = in_format_1(folder.path(), 5);
        let failing = Migration::new(1, |_| Err(Error::failed("cut short")));
        assert!(Db::open_and_migrate(&path, &[failing]).is_err());
        assert_eq!(format_and_width(&path), (1, 5));

        in_format_1(folder.path(), 7);
        fs::write(path.with_extension("copying"), "half of a copy").unwrap();
        Db::open_and_migrate(&path, &[DOUBLING]).unwrap();
        assert_eq!(format_and_width(&path), (FORMAT, 14));
        assert_eq!(format_and_width(&kept_copies(&path)[0]), (1, 7));
        assert!(!path.with_extension("copying").exists());
    }

    #[test]
    fn nothing_is_migrated_if_no_copy_can_be_kept() {
        let folder = tempfile::tempdir().unwrap();
        let path = in_format_1(folder.path(), 5);
        fs::create_dir_all(copy_path(&path, 1).join("in the way")).unwrap();
        let refusal = Db::open_and_migrate(&path, &[DOUBLING]).err().unwrap();
        assert!(refusal.message.contains("must be copied"), "{refusal}");
        assert_eq!(format_and_width(&path), (1, 5));
    }
}
