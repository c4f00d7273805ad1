//! Wording for messages, logs and reports. Other members' text stays text.

use std::fmt::{self, Display};

use bytesize::ByteSize;

/// Escapes whatever could move the cursor, recolour the screen or reorder text, line breaks too.
pub fn one_line(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        match is_unprintable(c) {
            true => shown.extend(c.escape_default()),
            false => shown.push(c),
        }
    }
    shown
}

fn is_unprintable(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The same JSON, with escapes for what a terminal would act on and JSON itself lets through.
pub fn inert_json(json: &str) -> String {
    let mut inert = String::with_capacity(json.len());
    for c in json.chars() {
        match c > '~' && is_unprintable(c) {
            true => inert.push_str(&format!("\\u{:04x}", u32::from(c))),
            false => inert.push(c),
        }
    }
    inert
}

pub(crate) fn printable(text: &str) -> String {
    text.split('\n')
        .map(one_line)
        .collect::<Vec<_>>()
        .join("\n")
}

/// One argument of a command that can be pasted into a shell.
pub fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "@/._-+,:".contains(c);
    match !text.is_empty() && text.chars().all(is_plain) {
        true => text.to_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}

pub fn size(bytes: u64) -> impl Display {
    ByteSize(bytes).display().si()
}

/// `a, b, c`.
pub fn list<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    items
        .into_iter()
        .map(|item| item.to_string())
        .collect::<Vec<_>>()
        .join(", ")
}

/// `country=IT tags=["a","b"]`, from a JSON object.
pub fn pairs(object: &serde_json::Value) -> String {
    let pair = |(name, value): (&String, &serde_json::Value)| match value.as_str() {
        Some(text) => format!("{name}={text}"),
        None => format!("{name}={value}"),
    };
    object
        .as_object()
        .into_iter()
        .flatten()
        .map(pair)
        .collect::<Vec<_>>()
        .join(" ")
}

/// `1 file` or `3 files`.
pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    match number.try_into().unwrap_or(u64::MAX) {
        1 => format!("1 {noun}"),
        many => format!("{many} {noun}s"),
    }
}

/// Writes aligned columns under a heading.
pub fn table<const N: usize>(
    f: &mut fmt::Formatter<'_>,
    heading: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> fmt::Result {
    let mut lines = vec![heading.map(String::from)];
    lines.extend(rows.into_iter().map(|row| row.map(|cell| one_line(&cell))));
    let width = |cell: &String| unicode_width::UnicodeWidthStr::width(cell.as_str());
    let widths: [usize; N] = std::array::from_fn(|column| {
        lines
            .iter()
            .map(|line| width(&line[column]))
            .max()
            .unwrap_or(0)
    });
    for line in &lines {
        let padded = line
            .iter()
            .zip(widths)
            .map(|(cell, to)| cell.clone() + &" ".repeat(to + 2 - width(cell)));
        writeln!(f, "{}", padded.collect::<String>().trim_end())?;
    }
    Ok(())
}
