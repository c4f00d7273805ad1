//! The names of a folder's files, as a host hands them to its supernode to be searched.

use serde::{Deserialize, Serialize};

use crate::{BlobId, Error, ItemName, Result, codec};

/// The most files of one folder whose names can be searched.
pub const MAX_INDEXED_FILES: usize = 1_000_000;
/// The most files, and the most directories, in one [`FileNames`].
pub const MAX_NAMES_A_PAGE: usize = 32_768;
pub const MAX_WANTED_NAMES: usize = 1024;

/// A node asks which of the versions that it holds the supernode lacks the file names of.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WantedNames;

/// One page of the names in a version. The reply says whether the supernode still wants them.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FileNames {
    pub item: ItemName,
    pub blob: BlobId,
    /// Counts from 0.
    pub page: u32,
    pub is_last: bool,
    /// A directory whose files fill several pages is in each of them.
    #[serde(deserialize_with = "codec::at_most::<MAX_NAMES_A_PAGE, DirectoryNames, _, _>")]
    pub directories: Vec<DirectoryNames>,
}

/// Files that lie directly in one directory.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DirectoryNames {
    /// Relative to the item, and empty for its top.
    pub path: String,
    /// Each name is followed by a slash. A list of strings would take many times its size to decode.
    files: String,
}

impl DirectoryNames {
    pub fn new(path: String) -> Self {
        let files = String::new();
        Self { path, files }
    }

    pub fn add(&mut self, file: &str) {
        self.files.extend([file, "/"]);
    }

    pub fn files(&self) -> impl Iterator<Item = &str> {
        self.files.split_terminator('/')
    }

    /// The bytes of its path and its names.
    pub fn size(&self) -> usize {
        self.path.len() + self.files.len()
    }
}

/// Refuses a folder with too many files for their names to be searched.
pub fn check_indexable(files: usize) -> Result<()> {
    match files <= MAX_INDEXED_FILES {
        true => Ok(()),
        false => Err(Error::bad_input(format_args!(
            "the names of at most {MAX_INDEXED_FILES} files in a folder can be searched; split the \
             folder, or publish it with --no-index-files"
        ))),
    }
}

constructors! {
    FileNames { item: ItemName, blob: BlobId, page: u32, is_last: bool, directories: Vec<DirectoryNames> }
}
