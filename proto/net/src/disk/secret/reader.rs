//! Reading a secret from a file or a pipe, encrypted or not.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use phera_wire::{Error, Result};

use super::kind::{SECRET_PREFIX_BYTES, secret_kind};
use super::passphrase::{Passphrase, decrypt, is_encrypted};

/// Far above any card or key.
const MAX_TEXT_BYTES: u64 = 16 << 20;

/// The plain bytes of a backup, a card or the root key's backup.
pub struct SecretReader {
    name: String,
    plain: Box<dyn Read>,
    kind: Option<&'static str>,
    pub(crate) warnings: Vec<String>,
}

impl SecretReader {
    /// For callers that have no passphrase to give.
    pub(in crate::disk) fn unencrypted(path: &Path) -> Result<Self> {
        Self::open(path, || {
            Err(Error::bad_input(format_args!(
                "{} is encrypted; open it with `age --decrypt` first",
                path.display()
            )))
        })
    }

    /// `passphrase` is called only if the file is encrypted.
    pub(crate) fn open(
        path: &Path,
        passphrase: impl FnOnce() -> Result<Passphrase>,
    ) -> Result<Self> {
        let name = path.display().to_string();
        let file = File::open(path).map_err(|error| unreadable(&name, &error))?;
        Self::new(name, file, passphrase)
    }

    pub(crate) fn new(
        name: String,
        input: impl Read + 'static,
        passphrase: impl FnOnce() -> Result<Passphrase>,
    ) -> Result<Self> {
        let (first, input) = peek(input).map_err(|error| unreadable(&name, &error))?;
        let (first, plain): (_, Box<dyn Read>) = if is_encrypted(&first) {
            let plain = decrypt(input, &name, passphrase)?;
            let (first, plain) = peek(plain).map_err(|error| unreadable(&name, &error))?;
            (first, Box::new(plain))
        } else {
            (first, Box::new(input))
        };
        Ok(Self {
            name,
            plain,
            kind: secret_kind(&first),
            warnings: Vec::new(),
        })
    }

    /// What messages call it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What the user should know of how it was opened.
    pub fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }

    /// Refuses a secret that is known to be of another kind.
    pub(in crate::disk) fn check_kind(&self, wanted: &str) -> Result<()> {
        match self.kind {
            Some(kind) if kind != wanted => Err(Error::bad_input(format_args!(
                "{} is {kind}, and not {wanted}; is it the right file?",
                self.name
            ))),
            _ => Ok(()),
        }
    }

    /// All of a short secret, however an editor saved it. One that is no text gives none.
    pub fn text(&mut self) -> Result<String> {
        let mut bytes = Vec::new();
        let read = self.by_ref().take(MAX_TEXT_BYTES).read_to_end(&mut bytes);
        read.map_err(|error| unreadable(&self.name, &error))?;
        Ok(phera_policy::decode_text(&bytes).unwrap_or_default())
    }
}

impl Read for SecretReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.plain.read(buffer)
    }
}

/// The first bytes, and all of them. A pipe cannot be read twice.
fn peek<R: Read>(mut input: R) -> io::Result<(Vec<u8>, impl BufRead + use<R>)> {
    let mut first = Vec::new();
    let mut start = input.by_ref().take(SECRET_PREFIX_BYTES as u64);
    start.read_to_end(&mut first)?;
    let whole = BufReader::new(Cursor::new(first.clone()).chain(input));
    Ok((first, whole))
}

/// An error of the file's own making has no code from the system.
fn unreadable(name: &str, error: &io::Error) -> Error {
    Error::bad_input(match error.raw_os_error() {
        Some(_) => format!("cannot read {name}: {error}"),
        None => format!("{name} is damaged or cut short; use another copy"),
    })
}
