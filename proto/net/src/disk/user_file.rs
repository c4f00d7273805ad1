//! Files that people write, read the same however their editor saved them.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use phera_policy::{Block, Document, LoadError, Source};
use phera_wire::{Error, PolicyText, Requirements, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};

/// Above any real policy, request, topology or settings file, even in UTF-16.
const MAX_BYTES: u64 = 16 << 20;

pub fn read_file(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| {
            Error::bad_input(format_args!("cannot read {}: {error}", path.display()))
        })?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(Error::bad_input(format_args!(
            "{} is larger than 16 MiB; is it the right file?",
            path.display()
        )));
    }
    Ok(bytes)
}

/// Reads and checks a policy. `references` and `block` are for XACML.
pub fn read_policy(
    path: &Path,
    references: Option<&Path>,
    block: Option<Block>,
) -> Result<(PolicyText, Document)> {
    let read = |path: &Path| {
        Source::from_file_bytes(&read_file(path)?)
            .map_err(|error| Error::bad_input(error).context(path.display()))
    };
    let mut source = Source {
        block,
        ..read(path)?
    };
    if let Some(folder) = references {
        let unreadable =
            |error| Error::bad_input(format_args!("cannot read {}: {error}", folder.display()));
        let files = std::fs::read_dir(folder)
            .map_err(unreadable)?
            .map(|entry| Ok(entry?.path()));
        let mut files = files
            .collect::<std::io::Result<Vec<_>>>()
            .map_err(unreadable)?;
        files.sort();
        // A file that is no policy matters only if it is referred to, and that is then reported.
        source.references.extend(
            files
                .iter()
                .filter(|file| file.is_file())
                .filter_map(|file| Some(read(file).ok()?.text)),
        );
    }
    let document = Document::parse(&source).map_err(|error| load_error(&error, path))?;
    Requirements::of(&document)
        .check_known()
        .map_err(|error| error.context(path.display()))?;
    let text = PolicyText::from(source.without_unused_references());
    text.check_size()
        .map_err(|error| error.context(path.display()))?;
    Ok((text, document))
}

/// Points into the file at `path`.
pub fn load_error(error: &LoadError, path: &Path) -> Error {
    Error::bad_input(
        error
            .render(&path.display().to_string())
            .trim()
            .trim_start_matches("error: "),
    )
}

pub fn read_toml<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let text = phera_policy::decode_text(&read_file(path)?).map_err(Error::bad_input);
    text.and_then(|text| parse_toml(&text))
        .map_err(|error| error.context(path.display()))
}

pub fn parse_toml<T: DeserializeOwned>(text: &str) -> Result<T> {
    let text = &with_plain_spaces(text);
    toml::from_str(text).map_err(|error| explain_toml(&error, text, &[]))
}

/// Copying from a web page leaves no-break spaces round the keys, where TOML allows none.
pub(super) fn with_plain_spaces(text: &str) -> Cow<'_, str> {
    const NO_BREAK: char = '\u{a0}';
    if !text.contains(NO_BREAK) || text.parse::<toml::Table>().is_ok() {
        return Cow::Borrowed(text);
    }
    let mended = text.split_inclusive('\n').map(|line| {
        let (bare, quoted) = line.split_at(line.find(['"', '\'']).unwrap_or(line.len()));
        bare.replace(NO_BREAK, " ") + quoted
    });
    Cow::Owned(mended.collect())
}

/// Reads a table that is part of a larger file. Its errors name the key, and no line.
pub fn from_table<T: DeserializeOwned>(table: toml::Table) -> Result<T> {
    table
        .try_into()
        .map_err(|error| explain_toml(&error, "", &[]))
}

/// `more_fields` are allowed besides those that the error lists.
pub(super) fn explain_toml(error: &toml::de::Error, text: &str, more_fields: &[&str]) -> Error {
    let help = match nearest_field(error.message(), more_fields) {
        Some(field) => format!("\nhelp: did you mean `{field}`?"),
        None if text.contains(['“', '”']) => {
            "\nhelp: use straight quotes (\"), not curly ones".into()
        }
        None if text.contains('\u{a0}') => {
            "\nhelp: the file has a no-break space; use a plain one".into()
        }
        None => String::new(),
    };
    Error::bad_input(format_args!("{}{help}", error.to_string().trim_end()))
}

/// Picks from serde's "unknown field `x`, expected one of `a`, `b`".
fn nearest_field<'a>(message: &'a str, more_fields: &[&'a str]) -> Option<&'a str> {
    let mut quoted = message
        .strip_prefix("unknown field")?
        .split('`')
        .skip(1)
        .step_by(2);
    let written = quoted.next()?.to_lowercase();
    let (distance, field) = quoted
        .chain(more_fields.iter().copied())
        .map(|field| (strsim::damerau_levenshtein(&written, field), field))
        .min()?;
    (distance <= 1 + field.len() / 4).then_some(field)
}

/// Any value as it was written, so that a wrong type gets the same advice as a wrong spelling.
pub(super) fn as_text<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    Ok(match toml::Value::deserialize(input)? {
        toml::Value::String(text) => text,
        other => other.to_string(),
    })
}
