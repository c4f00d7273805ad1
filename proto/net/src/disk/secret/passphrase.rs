//! A passphrase, and what it encrypts. The format is `age`, so the standard tool opens it too.

use std::io::{self, BufRead, Read, Write};
use std::iter;
use std::path::Path;

use age::armor::ArmoredReader;
use age::secrecy::{ExposeSecret, SecretString};
use age::stream::StreamWriter;
use age::{DecryptError, Decryptor, Encryptor, scrypt};
use phera_policy::{decode_text, nfc};
use phera_wire::{Error, Result};

/// That of the `age` tool: 256 MiB, and about a second. The crate would time this machine, and a
/// slower one might then refuse the file.
const WORK_FACTOR: u8 = 18;
/// A file says how much memory it takes to open. This is 1 GiB.
const MAX_WORK_FACTOR: u8 = 20;

pub(crate) struct Passphrase(SecretString);

impl Passphrase {
    /// The one line of a file, however an editor saved it.
    pub(crate) fn from_file_bytes(bytes: &[u8], path: &Path) -> Result<Self> {
        let refuse = |fault| {
            Error::bad_input(format_args!(
                "{} {fault}; put the passphrase in it as one line of UTF-8",
                path.display()
            ))
        };
        // The decoder's own error would quote a byte.
        let text = decode_text(bytes).map_err(|_| refuse("is not text"))?;
        let mut lines = text.lines().filter(|line| !line.trim().is_empty());
        match (lines.next(), lines.next()) {
            (Some(line), None) => Ok(Self::typed(line)),
            (None, _) => Err(refuse("is empty")),
            // The first might be a comment, which anyone could guess.
            (Some(_), Some(_)) => Err(refuse("has several lines")),
        }
    }

    pub(crate) fn typed(line: &str) -> Self {
        Self(nfc(line).into_owned().into())
    }

    /// Windows' `echo` adds one, which nobody will later think to type.
    pub(super) fn has_outer_spaces(&self) -> bool {
        let text = self.0.expose_secret();
        text.trim() != text
    }

    pub(super) fn encrypt<W: Write>(&self, output: W) -> io::Result<StreamWriter<W>> {
        let mut recipient = scrypt::Recipient::new(self.0.clone());
        recipient.set_work_factor(WORK_FACTOR);
        Encryptor::with_recipients(iter::once(&recipient as _))
            .map_err(io::Error::other)?
            .wrap_output(output)
    }
}

pub(in crate::disk) fn is_encrypted(first_bytes: &[u8]) -> bool {
    first_bytes.starts_with(b"age-encryption.org/")
        || first_bytes.starts_with(b"-----BEGIN AGE ENCRYPTED FILE-----")
}

/// The plain text, each part of which is verified before it is given out. Only reading to its end
/// shows that it is whole.
pub(super) fn decrypt(
    input: impl BufRead + 'static,
    name: &str,
    passphrase: impl FnOnce() -> Result<Passphrase>,
) -> Result<Box<dyn Read>> {
    let explain = |error| {
        let fault = match error {
            DecryptError::DecryptionFailed => {
                "does not open with this passphrase: that is wrong, or the file was altered; \
                 capitals and spaces count"
            }
            DecryptError::NoMatchingKeys => {
                "is encrypted to a key, and not by a passphrase; open it with `age --decrypt -i KEY`"
            }
            DecryptError::ExcessiveWork { .. } => {
                "would take over 1 GiB of memory to open; unless it was altered, `age --decrypt` \
                 opens it"
            }
            _ => "is damaged or cut short; use another copy",
        };
        Error::bad_input(format_args!("{name} {fault}"))
    };
    let decryptor = Decryptor::new_buffered(ArmoredReader::new(input)).map_err(explain)?;
    if !decryptor.is_scrypt() {
        return Err(explain(DecryptError::NoMatchingKeys));
    }
    let mut identity = scrypt::Identity::new(passphrase()?.0);
    identity.set_max_work_factor(MAX_WORK_FACTOR);
    let opened = decryptor.decrypt(iter::once(&identity as _));
    Ok(Box::new(opened.map_err(explain)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<String> {
        let passphrase = Passphrase::from_file_bytes(bytes, Path::new("f"))?;
        Ok(passphrase.0.expose_secret().to_owned())
    }

    #[test]
    fn a_file_gives_one_passphrase_however_it_was_saved() {
        let utf_16 = "\u{feff}née à Lyon\r\n".encode_utf16();
        let utf_16: Vec<_> = utf_16.flat_map(u16::to_le_bytes).collect();
        let texts = [
            "née à Lyon",
            "née à Lyon\n",
            "\u{feff}née à Lyon\r\n",
            "\nnée à Lyon\n \n",
            "ne\u{301}e a\u{300} Lyon\r",
        ];
        for bytes in texts.map(str::as_bytes).into_iter().chain([&utf_16[..]]) {
            assert_eq!(read(bytes).unwrap(), "née à Lyon", "{bytes:?}");
        }
        assert_eq!(read(b" a b \n").unwrap(), " a b ");
    }

    #[test]
    fn a_file_without_one_clear_passphrase_is_refused_and_not_quoted() {
        for (bytes, fault) in [
            (&b""[..], "is empty"),
            (b"\xEF\xBB\xBF \r\n", "is empty"),
            (b"# mine\nsesame\n", "has several lines"),
            (b"s\xE9same", "is not text"),
        ] {
            let expected = format!("f {fault}; put the passphrase in it as one line of UTF-8");
            assert_eq!(read(bytes).unwrap_err().message, expected);
        }
    }
}
