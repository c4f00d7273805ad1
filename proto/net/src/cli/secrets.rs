//! What the commands on backups and cards share: `--passphrase-file`, `-`, and where reports go.

use std::fmt::{self, Display};
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use phera_wire::{Error, Result};
use serde::Serialize;

use super::terminal::{Globals, PIPE_CLOSED, Report, note};
use crate::disk::read_file;
use crate::disk::secret::{Passphrase, SecretReader, SecretWriter};
use crate::runtime::text::{inert_json, one_line};

/// Far above any passphrase, and short of reading a whole backup by mistake.
const MAX_PASSPHRASE_BYTES: u64 = 64 << 10;

/// The option of a command that writes a secret.
#[derive(Debug, clap::Args)]
pub struct Encrypting {
    /// Encrypt it by the passphrase in this file; `age --decrypt` opens it too
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
}

impl Encrypting {
    /// `-` is standard output.
    pub fn writer(&self, path: &Path) -> Result<SecretWriter> {
        let passphrase = self.passphrase_file.as_deref().map(read_passphrase);
        match is_standard(path) {
            true => SecretWriter::to_standard_output(passphrase.transpose()?),
            false => SecretWriter::at(path, passphrase.transpose()?),
        }
    }
}

/// The option of a command that reads a secret.
#[derive(Debug, clap::Args)]
pub struct Decrypting {
    /// The file with the passphrase of an encrypted card or backup [default: ask, on a terminal]
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
}

impl Decrypting {
    pub fn is_given(&self) -> bool {
        self.passphrase_file.is_some()
    }

    /// `-` is standard input.
    pub fn reader(&self, path: &Path) -> Result<SecretReader> {
        let file = self.passphrase_file.as_deref();
        if is_standard(path) && file.is_some_and(is_standard) {
            return Err(Error::bad_input(
                "standard input cannot give both the secret and its passphrase; name a file for one",
            ));
        }
        if is_standard(path) && io::stdin().is_terminal() {
            return Err(Error::bad_input(
                "standard input is a terminal; redirect it, or name a file",
            ));
        }
        let name = match is_standard(path) {
            true => "standard input".to_owned(),
            false => path.display().to_string(),
        };
        let mut given = file.map(read_passphrase).transpose()?;
        let passphrase = || given.take().map_or_else(|| ask(&name), Ok);
        let mut reader = match is_standard(path) {
            true => SecretReader::new(name.clone(), io::stdin(), passphrase)?,
            false => SecretReader::open(path, passphrase)?,
        };
        if given.is_some() {
            let warning = format!("{name} is not encrypted, so the passphrase was not used");
            reader.warnings.push(warning);
        }
        Ok(reader)
    }
}

fn is_standard(path: &Path) -> bool {
    path.as_os_str() == "-"
}

fn read_passphrase(path: &Path) -> Result<Passphrase> {
    if !is_standard(path) {
        return Passphrase::from_file_bytes(&read_file(path)?, path);
    }
    let mut bytes = Vec::new();
    let mut input = io::stdin().take(MAX_PASSPHRASE_BYTES);
    input.read_to_end(&mut bytes).map_err(Error::bad_input)?;
    Passphrase::from_file_bytes(&bytes, Path::new("standard input"))
}

fn ask(name: &str) -> Result<Passphrase> {
    let unasked = || {
        Error::bad_input(format_args!(
            "{name} is encrypted; give its passphrase with --passphrase-file FILE, or type it on \
             a terminal"
        ))
    };
    // Standard input may be busy with a backup or an item.
    let terminals = match (io::stdin().is_terminal(), io::stderr().is_terminal()) {
        (true, _) => &["/dev/stdin", "/dev/tty"][..],
        (false, true) => &["/dev/tty"],
        (false, false) => &[],
    };
    // After `su`, the terminal's own name belongs to another user.
    let can_open = |path: &&&str| std::fs::File::options().write(true).open(path).is_ok();
    let terminal = terminals.iter().find(can_open).ok_or_else(unasked)?;
    let config = rpassword::ConfigBuilder::new()
        .input_file_path(*terminal)
        .output_file_path(*terminal)
        .build();
    let prompt = format!("Passphrase for {}: ", one_line(name));
    let typed = rpassword::prompt_password_with_config(prompt, config);
    Ok(Passphrase::typed(&typed.map_err(|_| unasked())?))
}

/// A report, with all its warnings in a field.
#[derive(Serialize)]
pub struct Warned<R> {
    #[serde(flatten)]
    report: R,
    warnings: Vec<String>,
}

impl<R: Report> Warned<R> {
    pub fn new(report: R, more: Vec<String>) -> Self {
        let warnings = [report.warnings(), more].concat();
        Self { report, warnings }
    }
}

impl<R: Display> Display for Warned<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.report.fmt(f)
    }
}

impl<R: Report> Report for Warned<R> {
    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}

impl SecretWriter {
    /// Prints the outcome of the command that wrote it, and returns the exit code. If the secret
    /// went to standard output, nothing else does.
    pub fn show(&self, globals: &Globals, outcome: Result<impl Report>) -> Result<u8> {
        if self.was_cut_off {
            return Ok(PIPE_CLOSED);
        }
        if !self.is_standard_output() {
            return globals.show(&outcome?);
        }
        let (json, text, code) = match outcome {
            Ok(report) => {
                let warnings = report.warnings().into_iter();
                let warnings: String = warnings.map(|it| format!("\nwarning: {it}")).collect();
                let json = serde_json::to_value(&report).map_err(Error::failed)?;
                (json, format!("{report}{warnings}"), report.exit_code())
            }
            Err(error) => {
                let json = serde_json::json!({ "error": error });
                (json, format!("error: {error}"), error.exit_code())
            }
        };
        match globals.json {
            true => note(inert_json(&format!("{json:#}"))),
            false => note(text),
        }
        Ok(code)
    }
}
