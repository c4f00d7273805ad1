//! What files have that an item does not keep.

use std::collections::HashMap;
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// Every file has one where SELinux is on, and the disk that it is got onto gives it another.
const SYSTEMS_LABEL: &[u8] = b"security.selinux";

/// What is known of a file or folder without its being kept open.
pub(super) struct Stat {
    pub(super) about: Metadata,
    /// The name of one of its extended attributes.
    attribute: Option<String>,
}

impl Stat {
    pub(super) fn of(file: &File) -> io::Result<Self> {
        Ok(Self {
            about: file.metadata()?,
            attribute: first_attribute(file),
        })
    }
}

#[derive(Default)]
pub(super) struct NotKept {
    /// The first path of each file that has several.
    linked: HashMap<(u64, u64), PathBuf>,
    hard_links: Examples,
    attributes: Examples,
}

#[derive(Default)]
struct Examples {
    first: Option<String>,
    others: usize,
}

impl NotKept {
    pub(super) fn note(&mut self, Stat { about, attribute }: &Stat, path: &Path) {
        if about.is_file() && about.nlink() > 1 {
            let inode = (about.dev(), about.ino());
            let first = self.linked.entry(inode).or_insert_with(|| path.into());
            if first != path {
                self.hard_links
                    .add(|| format!("{} and {}", first.display(), path.display()));
            }
        }
        if let Some(name) = attribute {
            self.attributes
                .add(|| format!("{name} of {}", path.display()));
        }
    }

    pub(super) fn warnings(self) -> Vec<String> {
        let warnings = [
            self.hard_links
                .saying("hard links are not kept, so each name becomes a file of its own"),
            self.attributes
                .saying("extended attributes, access lists among them, are not kept"),
        ];
        warnings.into_iter().flatten().collect()
    }
}

impl Examples {
    fn add(&mut self, example: impl FnOnce() -> String) {
        match self.first {
            Some(_) => self.others += 1,
            None => self.first = Some(example()),
        }
    }

    fn saying(self, what: &str) -> Option<String> {
        let more = match self.others {
            0 => String::new(),
            others => format!(", and {others} more"),
        };
        let first = self.first?;
        Some(format!(
            "{what} ({first}{more}); publish a tar archive to keep them"
        ))
    }
}

fn first_attribute(file: &File) -> Option<String> {
    let length = rustix::fs::flistxattr_query(file).ok();
    let mut names = vec![0; length.filter(|it| *it > 0)?];
    let length = rustix::fs::flistxattr(file, &mut names[..]).ok()?;
    let mut names = names[..length].split(|byte| *byte == 0);
    let name = names.find(|name| !name.is_empty() && *name != SYSTEMS_LABEL)?;
    Some(String::from_utf8_lossy(name).into_owned())
}
