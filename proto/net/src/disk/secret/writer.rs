//! Writing a secret to a new file or to a pipe, encrypted or not.

use std::fs::{self, File, Metadata};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use phera_wire::{Error, Result};

use super::passphrase::Passphrase;
use crate::disk::files::{IoContext, descriptor_behind, parent_of, place_new, sync_file};

/// Where a backup, a card or the root key's backup is to go.
pub struct SecretWriter {
    outlet: Outlet,
    passphrase: Option<Passphrase>,
    /// Whether the reader of a pipe went away.
    pub(crate) was_cut_off: bool,
}

enum Outlet {
    NewFile(PathBuf),
    StandardOutput(File),
    /// A named pipe, a tape, or a descriptor that the shell has opened.
    Stream(File, PathBuf),
}

impl SecretWriter {
    /// Refuses a file that exists.
    pub(crate) fn at(path: &Path, passphrase: Option<Passphrase>) -> Result<Self> {
        let is_stream = |found: &Metadata| {
            found.file_type().is_fifo()
                || found.file_type().is_char_device()
                || descriptor_behind(path).is_some()
        };
        let outlet = match path.metadata().ok().filter(is_stream) {
            Some(found) if is_open_as(io::stdout(), &found) => {
                return Self::to_standard_output(passphrase);
            }
            Some(_) => {
                let opened = File::options().append(true).open(path);
                Outlet::Stream(opened.at("open", path)?, path.to_owned())
            }
            None if path.symlink_metadata().is_ok() => {
                return Err(Error::bad_input(format_args!(
                    "{} already exists; choose another name",
                    path.display()
                )));
            }
            None => Outlet::NewFile(path.to_owned()),
        };
        Self::new(outlet, passphrase)
    }

    pub(crate) fn to_standard_output(passphrase: Option<Passphrase>) -> Result<Self> {
        let output = io::stdout().as_fd().try_clone_to_owned();
        let output = output.at("write", Path::new("standard output"))?;
        Self::new(Outlet::StandardOutput(output.into()), passphrase)
    }

    fn new(outlet: Outlet, passphrase: Option<Passphrase>) -> Result<Self> {
        let writer = Self {
            outlet,
            passphrase,
            was_cut_off: false,
        };
        let (Outlet::StandardOutput(stream) | Outlet::Stream(stream, _)) = &writer.outlet else {
            return Ok(writer);
        };
        let takes_messages =
            |it: Metadata| !it.file_type().is_char_device() && is_open_as(io::stderr(), &it);
        let fault = if stream.is_terminal() {
            "is a terminal, where no secret is shown; redirect it, or name a file"
        } else if stream.metadata().is_ok_and(takes_messages) {
            "also takes standard error, whose messages would damage it; leave out `2>&1`"
        } else {
            return Ok(writer);
        };
        Err(Error::bad_input(format_args!("{} {fault}", writer.name())))
    }

    /// What messages call it.
    pub fn name(&self) -> String {
        match &self.outlet {
            Outlet::NewFile(path) | Outlet::Stream(_, path) => path.display().to_string(),
            Outlet::StandardOutput(_) => "standard output".into(),
        }
    }

    pub(crate) fn is_standard_output(&self) -> bool {
        matches!(self.outlet, Outlet::StandardOutput(_))
    }

    pub fn write_text(&mut self, text: &str) -> Result<()> {
        let written = self.write(|output| output.write_all(text.as_bytes()));
        written.map(drop)
    }

    /// Gives the size of what was written. A file appears whole or not at all.
    pub(in crate::disk) fn write(
        &mut self,
        content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<u64> {
        let written = match &self.outlet {
            Outlet::StandardOutput(stream) | Outlet::Stream(stream, _) => {
                self.fill(stream, content)
            }
            Outlet::NewFile(path) => {
                // Not hidden, so that whoever kills the command sees what it has left.
                let mut draft = tempfile::Builder::new();
                let draft = draft.prefix("phera-").suffix(".partial");
                let draft = draft.tempfile_in(parent_of(path)).at("create", path);
                let draft = draft.map_err(Error::bad_input)?;
                let filled = self.fill(draft.as_file(), content);
                filled.and_then(|size| place_new(draft, path).map(|()| size))
            }
        };
        let is_cut_off = |error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe;
        self.was_cut_off = written.as_ref().is_err_and(is_cut_off);
        written.at("write", Path::new(&self.name()))
    }

    fn fill(
        &self,
        file: &File,
        content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<u64> {
        let mut output = BufWriter::new(Measured { file, bytes: 0 });
        match &self.passphrase {
            None => content(&mut output)?,
            Some(passphrase) => {
                let mut encrypting = passphrase.encrypt(&mut output)?;
                content(&mut encrypting)?;
                encrypting.finish()?;
            }
        }
        output.flush()?;
        sync_file(file)?;
        Ok(output.get_ref().bytes)
    }

    /// Deletes the file that was written, since it has turned out to be of no use.
    pub fn withdraw(&self) {
        if let Outlet::NewFile(path) = &self.outlet {
            let _useless_if_it_stays = fs::remove_file(path);
        }
    }

    /// What to say once it is written. `reader_can` ends the words "whoever reads it can".
    pub fn warnings(&self, reader_can: &str) -> Vec<String> {
        let name = self.name();
        match &self.passphrase {
            Some(passphrase) if passphrase.has_outer_spaces() => {
                vec!["the passphrase begins or ends with a space, which is part of it".into()]
            }
            Some(_) => Vec::new(),
            None => vec![format!(
                "what was written to {name} is not encrypted, so whoever reads it can \
                 {reader_can}; `--passphrase-file FILE` encrypts it"
            )],
        }
    }
}

fn is_open_as(stream: impl AsFd, file: &Metadata) -> bool {
    let own = stream.as_fd().try_clone_to_owned().map(File::from);
    own.and_then(|own| own.metadata())
        .is_ok_and(|own| (own.dev(), own.ino()) == (file.dev(), file.ino()))
}

struct Measured<'a> {
    file: &'a File,
    bytes: u64,
}

impl Write for Measured<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let length = self.file.write(bytes)?;
        self.bytes += length as u64;
        Ok(length)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
