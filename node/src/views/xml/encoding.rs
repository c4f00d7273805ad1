//! Turns the bytes of an XML file into text.

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use phera_wire::{Error, Result};

use super::{fault, fault_at, is_space};

/// A byte-order mark outweighs the declaration. Line ends become `\n`, as XML requires.
pub(super) fn decode(bytes: Vec<u8>) -> Result<String> {
    let text = match (Encoding::for_bom(&bytes), &bytes[..]) {
        (Some((encoding, mark)), _) => decode_as(encoding, &bytes[mark..]),
        (None, [b'<', 0, ..]) => decode_as(UTF_16LE, &bytes),
        (None, [0, b'<', ..]) => decode_as(UTF_16BE, &bytes),
        (None, _) => decode_as_declared(&bytes),
    }?;
    drop(bytes);
    as_version_1_0(match text.contains('\r') {
        true => text.replace("\r\n", "\n").replace('\r', "\n"),
        false => text,
    })
}

/// Some programs declare XML 1.1 and use nothing of it. A view is always 1.0, so the file is read as
/// that, unless it has a character that the two read differently.
fn as_version_1_0(mut text: String) -> Result<String> {
    let declaration = text
        .strip_prefix("<?xml")
        .filter(|it| it.starts_with(is_space));
    let version = declaration.and_then(|_| text.find(['"', '\'']).map(|quote| quote + 1));
    if let Some(at) = version.filter(|&at| text[at..].starts_with("1.1")) {
        if let Some(found) = text.find(['\u{85}', '\u{2028}']) {
            let cause = "XML 1.1's own line ends are not supported; save the file as XML 1.0";
            return Err(fault_at(&text, found, cause));
        }
        text.replace_range(at..at + "1.1".len(), "1.0");
    }
    Ok(text)
}

fn decode_as_declared(bytes: &[u8]) -> Result<String> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(1024)]);
    let label = declared_encoding(&head).unwrap_or("UTF-8");
    let is_latin_1 = |encoding| encoding == WINDOWS_1252 && !label.contains("1252");
    // This spelling is common, though it is not a registered one.
    let known = Encoding::for_label_no_replacement(label.as_bytes()).or(label
        .eq_ignore_ascii_case("latin-1")
        .then_some(WINDOWS_1252));
    match known {
        // Browsers read it as windows-1252, which differs from 0x80 to 0x9F.
        Some(encoding) if is_latin_1(encoding) => Ok(encoding_rs::mem::decode_latin1(bytes).into()),
        Some(encoding) if encoding == UTF_16LE || encoding == UTF_16BE => Err(fault(format_args!(
            "line 1: the file declares {label} but is not in it; correct the declaration"
        ))),
        Some(encoding) => decode_as(encoding, bytes),
        None => Err(fault(format_args!(
            "line 1: the encoding {label} is not supported; save the file as UTF-8"
        ))),
    }
}

fn declared_encoding(head: &str) -> Option<&str> {
    let declaration = head.strip_prefix("<?xml")?.strip_prefix(is_space)?;
    let declaration = declaration.split_once("?>")?.0;
    declaration
        .split_once("encoding")?
        .1
        .split(['"', '\''])
        .nth(1)
}

fn decode_as(encoding: &'static Encoding, bytes: &[u8]) -> Result<String> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
    let mut text = String::with_capacity(room.unwrap_or(0));
    match decoder.decode_to_string_without_replacement(bytes, &mut text, true) {
        (DecoderResult::InputEmpty, _) => Ok(text),
        _ => Err(malformed(encoding, &text)),
    }
}

fn malformed(encoding: &'static Encoding, so_far: &str) -> Error {
    let help = match encoding == UTF_8 {
        true => "save it as UTF-8, or name its encoding in the XML declaration",
        false => "check the encoding that it declares",
    };
    let cause = format_args!("the file is not valid {}; {help}", encoding.name());
    fault_at(so_far, so_far.len(), cause)
}
