//! The programs of another release, for members of a testnet to run on.

use std::path::{Path, PathBuf};
use std::process::Command;

use phera_net::{IoContext, Program};
use phera_wire::{Error, Result};

/// A folder that holds `phera-node` and `phera-supernode` of one version.
#[derive(Clone, Debug)]
pub struct Release {
    folder: PathBuf,
    version: String,
}

impl Release {
    /// Runs both programs, to see that they work and to learn their version.
    pub fn in_folder(folder: &Path) -> Result<Self> {
        let folder = std::path::absolute(folder).at("find", folder)?;
        let [node, supernode] =
            [Program::Node, Program::Supernode].map(|program| version_of(&folder, program));
        let (version, other) = (node?, supernode?);
        if version != other {
            return Err(Error::bad_input(format_args!(
                "{} holds phera-node {version} but phera-supernode {other}; both must be of one release",
                folder.display()
            )));
        }
        Ok(Self { folder, version })
    }

    /// Such as `0.1.0`.
    pub fn version(&self) -> &str {
        &self.version
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }
}

pub(crate) fn version_of(folder: &Path, program: Program) -> Result<String> {
    let executable = folder.join(program.name());
    let fault = |cause: &dyn std::fmt::Display| {
        Error::bad_input(format_args!(
            "cannot run {}: {cause}; name a folder that holds a release's phera-node and phera-supernode",
            executable.display()
        ))
    };
    let output = Command::new(&executable).arg("--version").output();
    let output = output.map_err(|error| fault(&error))?;
    match String::from_utf8_lossy(&output.stdout)
        .trim()
        .split_once(' ')
    {
        Some((name, version)) if name == program.name() => Ok(version.to_owned()),
        _ => Err(fault(&"it is some other program")),
    }
}
