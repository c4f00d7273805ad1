//! Turns a file, as people save it, into the one text that it means.

use std::borrow::Cow;
use std::ops::Range;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

/// Why a file could not be read as text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}; save the file as UTF-8")]
pub struct TextError {
    line: usize,
    column: usize,
    cause: Cause,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
enum Cause {
    #[error(
        "byte 0x{0:02X} is not valid UTF-8, so the file is probably in a legacy encoding \
         such as Latin-1 or Windows-1252"
    )]
    NotUtf8(u8),
    #[error("the UTF-16 text is damaged or cut short")]
    BrokenUtf16,
    #[error("the text is not in {0}, the encoding that it declares")]
    NotAsDeclared(&'static str),
    #[error("the declared encoding `{0}` is not one that can be read")]
    UnknownEncoding(String),
    #[error("the file is in UTF-32")]
    Utf32,
    #[error("there is a NUL character, so the file is binary or mixes encodings")]
    Nul,
}

impl TextError {
    fn after(readable: &str, cause: Cause) -> Self {
        let readable = tidy(readable);
        let (line, column) = line_and_column(&readable, readable.len());
        Self {
            line,
            column,
            cause,
        }
    }

    pub(crate) fn position(&self) -> (usize, usize) {
        (self.line, self.column)
    }

    pub(crate) fn cause(&self) -> String {
        self.cause.to_string()
    }
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, to NFC with `\n` line ends.
///
/// Legacy code pages are refused, since a wrong guess would silently change the names in a policy,
/// unless XML declares one. The declaration is then changed to fit the text that is returned.
/// A Markdown code fence round the whole text is dropped.
pub fn decode_text(bytes: &[u8]) -> Result<String, TextError> {
    if bytes.starts_with(b"\xFF\xFE\0\0") || bytes.starts_with(b"\0\0\xFE\xFF") {
        return Err(TextError::after("", Cause::Utf32));
    }
    let (encoding, mark) = match Encoding::for_bom(bytes) {
        Some(marked) => marked,
        None => (
            declared_encoding(bytes)?.unwrap_or_else(|| unmarked_encoding(bytes)),
            0,
        ),
    };
    let body = &bytes[mark..];

    // No byte of any encoding grows more than this in UTF-8.
    let mut text = String::with_capacity(body.len() * 3 + 16);
    let (result, read) = encoding
        .new_decoder_without_bom_handling()
        .decode_to_string_without_replacement(body, &mut text, true);

    if let Some(nul) = text.find('\0') {
        return Err(TextError::after(&text[..nul], Cause::Nul));
    }
    match result {
        DecoderResult::InputEmpty => {
            if let Some(label) = encoding_label(text.as_bytes()) {
                text.replace_range(label, "UTF-8");
            }
            let text = tidy(&text);
            Ok(unfenced(&text).unwrap_or_else(|| text.into_owned()))
        }
        DecoderResult::Malformed(bad, beyond) if encoding == UTF_8 => {
            let byte = body[read - usize::from(bad) - usize::from(beyond)];
            Err(TextError::after(&text, Cause::NotUtf8(byte)))
        }
        _ if encoding == UTF_16LE || encoding == UTF_16BE => {
            Err(TextError::after(&text, Cause::BrokenUtf16))
        }
        _ => Err(TextError::after(
            &text,
            Cause::NotAsDeclared(encoding.name()),
        )),
    }
}

/// What was copied from a page or a chat together with its fence. Lines keep their numbers.
fn unfenced(text: &str) -> Option<String> {
    const FENCE: &str = "```";
    let (opening, rest) = text.trim_start().strip_prefix(FENCE)?.split_once('\n')?;
    let (body, closing) = rest.trim_end().rsplit_once('\n')?;
    let blank_lines = &text[..text.len() - text.trim_start().len()];
    let is_fenced = closing.trim_start() == FENCE && !opening.contains('`');
    is_fenced.then(|| format!("{blank_lines}\n{body}\n"))
}

/// Where the name of the encoding is in an XML declaration.
fn encoding_label(bytes: &[u8]) -> Option<Range<usize>> {
    let length = bytes.iter().position(|&byte| byte == b'>')?;
    let declaration = str::from_utf8(&bytes[..length]).ok()?;
    let (_, rest) = declaration.strip_prefix("<?xml")?.split_once("encoding")?;
    let rest = rest
        .trim_start()
        .strip_prefix('=')?
        .trim_start()
        .strip_prefix(['"', '\''])?;
    let start = length - rest.len();
    Some(start..start + rest.find(['"', '\''])?)
}

fn declared_encoding(bytes: &[u8]) -> Result<Option<&'static Encoding>, TextError> {
    let Some(label) = encoding_label(bytes).map(|range| &bytes[range]) else {
        return Ok(None);
    };
    match Encoding::for_label_no_replacement(label) {
        // The web reads this label as Windows-1252, which for a policy would be a guess.
        _ if label.to_ascii_lowercase().ends_with(b"ascii") => Ok(None),
        // A declaration that reads as ASCII is not in UTF-16, whatever it says.
        Some(encoding) => Ok(Some(encoding.output_encoding())),
        None if bytes.is_ascii() => Ok(None),
        None => {
            let label = printable(&String::from_utf8_lossy(label));
            Err(TextError::after("", Cause::UnknownEncoding(label)))
        }
    }
}

/// Every format that we read is punctuated in ASCII, whose UTF-16 form has a zero byte on a side
/// that tells the byte order. UTF-8 text has no zero bytes, and a stray one is not enough.
fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    let zeros_from = |start| {
        bytes
            .iter()
            .skip(start)
            .step_by(2)
            .filter(|&&byte| byte == 0)
            .count()
    };
    let (even, odd) = (zeros_from(0), zeros_from(1));
    if even.max(odd) * 32 <= bytes.len() || even + odd < 2 && bytes.len() != 2 {
        UTF_8
    } else if odd >= even {
        UTF_16LE
    } else {
        UTF_16BE
    }
}

/// The text in Unicode Normalization Form C, in which all names and values are compared.
pub fn nfc(text: &str) -> Cow<'_, str> {
    if text.is_ascii() || is_nfc_quick(text.chars()) == IsNormalized::Yes {
        Cow::Borrowed(text)
    } else {
        Cow::Owned(text.nfc().collect())
    }
}

/// Drops byte-order marks at the start, unifies line ends and composes accents.
pub(crate) fn tidy(text: &str) -> Cow<'_, str> {
    let text = nfc(text.trim_start_matches('\u{FEFF}'));
    if text.contains('\r') {
        Cow::Owned(text.replace("\r\n", "\n").replace('\r', "\n"))
    } else {
        text
    }
}

/// Where a byte offset falls, counting lines and characters from one.
pub(crate) fn line_and_column(text: &str, offset: usize) -> (usize, usize) {
    let before = &text[..offset];
    let line_start = before.rfind('\n').map_or(0, |newline| newline + 1);
    (
        before.matches('\n').count() + 1,
        before[line_start..].chars().count() + 1,
    )
}

/// Whether a character could move the cursor, reorder a line or hide in it.
pub(crate) fn is_unprintable(character: char) -> bool {
    character.is_control()
        || matches!(
            character,
            '\u{AD}' | '\u{61C}' | '\u{200B}' | '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}'
                | '\u{2060}'..='\u{2069}' | '\u{FEFF}'
        )
}

/// The text, made safe to show on a terminal.
pub(crate) fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '\t' => shown.push(' '),
            _ if is_unprintable(character) => shown.extend(character.escape_unicode()),
            _ => shown.push(character),
        }
    }
    shown
}
