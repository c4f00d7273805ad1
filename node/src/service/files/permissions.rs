//! Who may do what with a file, carried from one file to another.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use rustix::fs::{XattrFlags, fgetxattr, fremovexattr, fsetxattr, getxattr};

/// The extended attributes that give or deny access.
const ACCESS_ATTRIBUTES: [&str; 2] = ["system.posix_acl_access", "security.selinux"];
/// The system's own limit.
const MAX_ATTRIBUTE_BYTES: usize = 64 << 10;

#[derive(Clone, PartialEq)]
pub(super) struct Permissions {
    owner: u32,
    group: u32,
    mode: u32,
    attributes: [Option<Vec<u8>>; 2],
}

impl Permissions {
    pub(super) fn of(file: &File) -> io::Result<Self> {
        let read = |name: &str, value: &mut [u8]| fgetxattr(file, name, value).ok();
        Ok(Self::new(&file.metadata()?, read))
    }

    /// Those of what is about to be replaced, if there is anything. A link stands for the file that it
    /// leads to.
    pub(super) fn at(path: &Path) -> Option<Self> {
        let about = fs::metadata(path)
            .ok()
            .filter(|it| it.is_file() || !path.is_symlink())?;
        Some(Self::new(&about, |name, value| {
            getxattr(path, name, value).ok()
        }))
    }

    fn new(about: &Metadata, read: impl Fn(&str, &mut [u8]) -> Option<usize>) -> Self {
        let attribute = |name| {
            let mut value = vec![0; MAX_ATTRIBUTE_BYTES];
            read(name, &mut value).map(|length| value[..length].to_vec())
        };
        Self {
            owner: about.uid(),
            group: about.gid(),
            // Others' bytes never run as the owner of the file that they replace.
            mode: about.mode() & if about.is_dir() { 0o3777 } else { 0o777 },
            attributes: ACCESS_ATTRIBUTES.map(attribute),
        }
    }

    /// Whoever may read it may run it.
    pub(super) fn executable(self) -> Self {
        let mode = self.mode | (self.mode & 0o444) >> 2;
        Self { mode, ..self }
    }

    /// Changes only what differs, since some disks refuse any change.
    pub(super) fn give_to(&self, file: &File) -> io::Result<()> {
        let now = Self::of(file)?;
        if (now.owner, now.group) != (self.owner, self.group) {
            fchown(file, Some(self.owner), Some(self.group))?;
        }
        let attributes = self
            .attributes
            .iter()
            .zip(&now.attributes)
            .zip(ACCESS_ATTRIBUTES);
        for ((wanted, _), name) in attributes.filter(|((wanted, has), _)| wanted != has) {
            match wanted {
                Some(value) => fsetxattr(file, name, value, XattrFlags::empty())?,
                None => fremovexattr(file, name)?,
            }
        }
        match now == *self {
            true => Ok(()),
            false => file.set_permissions(fs::Permissions::from_mode(self.mode)),
        }
    }

    /// As much of them as this user can give. What cannot be given never opens the file further.
    pub(super) fn pass_on_to(&self, file: &File) -> io::Result<()> {
        let now = Self::of(file)?;
        let as_own = Self {
            owner: now.owner,
            ..self.clone()
        };
        if self
            .give_to(file)
            .or_else(|_| as_own.give_to(file))
            .is_err()
        {
            let private = fs::Permissions::from_mode(self.mode & 0o700);
            let _the_disk_has_no_modes = file.set_permissions(private);
        }
        Ok(())
    }
}
