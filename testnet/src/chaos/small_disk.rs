//! Disks that can be filled. They need root.

use std::fs;
use std::path::{Path, PathBuf};

use phera_net::IoContext;
use phera_wire::{Error, Result};

use crate::wan::shell;

/// A state folder on a disk of its own, small enough to fill.
pub(super) struct SmallDisk(PathBuf);

impl SmallDisk {
    const BYTES: usize = 48 << 20;

    /// Moves what is in `folder` onto the disk. Its daemon must not be running.
    pub(super) fn mount(folder: &Path) -> Result<Self> {
        let script = format!(
            r#"cp -a "$1" "$1.old"; mount -t tmpfs -o size={},mode=700 none "$1"
               cp -a "$1.old/." "$1"; rm -r "$1.old""#,
            Self::BYTES
        );
        let disk = Self(folder.to_owned());
        shell(&script, &[folder.as_os_str()]).map(|()| disk)
    }

    pub(super) fn fill(folder: &Path) -> Result<()> {
        let filler = folder.join("filler");
        match fs::write(&filler, vec![0; Self::BYTES + 1]) {
            Err(error) if error.kind() == std::io::ErrorKind::StorageFull => Ok(()),
            Err(error) => Err(error).at("write", &filler),
            Ok(()) => Err(Error::failed("a small disk did not fill up")),
        }
    }

    pub(super) fn free(folder: &Path) -> Result<()> {
        fs::remove_file(folder.join("filler")).at("write in", folder)
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = shell("umount -l \"$1\"", &[self.0.as_os_str()]);
    }
}
