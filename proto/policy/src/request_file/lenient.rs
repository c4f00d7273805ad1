//! JSON as people edit it, with comments and trailing commas.

/// Puts spaces in their place, byte for byte, so that an error still points at the file.
pub(super) fn strict_json(text: &str) -> String {
    let mut strict = String::with_capacity(text.len());
    let mut rest = text;
    // The last comma, while it follows a value and only blanks follow it.
    let (mut comma, mut after_value) = (None, false);
    while let Some(first) = rest.chars().next() {
        if let Some(length) = blank_length(rest) {
            let blank = |byte| if byte == b'\n' { '\n' } else { ' ' };
            strict.extend(rest[..length].bytes().map(blank));
            rest = &rest[length..];
            continue;
        }
        match (first, comma.take()) {
            (']' | '}', Some(at)) => strict.replace_range(at..=at, " "),
            (',', _) if after_value => comma = Some(strict.len()),
            _ => {}
        }
        after_value = !"[{,:".contains(first);
        let length = match first {
            '"' => quoted_length(rest),
            _ => first.len_utf8(),
        };
        strict.push_str(&rest[..length]);
        rest = &rest[length..];
    }
    strict
}

/// Of the comment or the white space that comes first, if one does.
fn blank_length(text: &str) -> Option<usize> {
    if text.starts_with("//") {
        return Some(text.find('\n').unwrap_or(text.len()));
    }
    if let Some(comment) = text.strip_prefix("/*") {
        return comment.find("*/").map(|end| end + "/**/".len());
    }
    let first = text.chars().next()?;
    first.is_whitespace().then(|| first.len_utf8())
}

fn quoted_length(text: &str) -> usize {
    let mut escaped = false;
    for (at, byte) in text.bytes().enumerate().skip(1) {
        match byte {
            b'"' if !escaped => return at + 1,
            _ => escaped = byte == b'\\' && !escaped,
        }
    }
    text.len()
}
