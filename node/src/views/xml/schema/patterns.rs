//! Patterns as published schemas write them, and as xmllint reads them.

use xsd_schema::types::facets::PatternFacet;
use xsd_schema::{RegexCompat, SchemaSet, XsdVersion};

fn compiled(pattern: &str, version: XsdVersion) -> Option<PatternFacet> {
    PatternFacet::new(pattern.to_owned(), None, version, RegexCompat::Strict).ok()
}

/// A pattern that is faulty only for a `-`, `{` or `}` that can mean nothing but itself, with those
/// escaped. `None` for any other.
pub(super) fn mended(pattern: &str) -> Option<String> {
    let escaped = escape_literals(pattern);
    let is_valid = |pattern| compiled(pattern, XsdVersion::V1_0).is_some();
    (escaped != pattern && !is_valid(pattern) && is_valid(&escaped)).then_some(escaped)
}

fn escape_literals(pattern: &str) -> String {
    let (mut out, mut rest) = (String::new(), pattern);
    // In a class, the token before may start a range. Outside, it may take a quantifier.
    let (mut depth, mut follows_atom, mut ends_range) = (0usize, false, false);
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '\\' => escape_length(rest),
            '{' if depth == 0 && follows_atom => rest.find('}').map_or(1, |end| end + 1),
            '[' if rest.starts_with("[^") => 2,
            _ => first.len_utf8(),
        };
        let token;
        (token, rest) = rest.split_at(length);
        let is_range = depth > 0 && token == "-" && follows_atom && !rest.starts_with([']', '[']);
        let is_literal = match token {
            "-" => depth > 0 && !is_range && !rest.starts_with('['),
            "{" | "}" => depth == 0,
            _ => false,
        };
        out.extend([if is_literal { "\\" } else { "" }, token]);
        match first {
            '[' => depth += 1,
            ']' => depth = depth.saturating_sub(1),
            _ => {}
        }
        follows_atom = match depth {
            0 => is_literal || !matches!(first, '(' | '|' | '?' | '*' | '+' | '{'),
            _ => first != '[' && !is_range && !ends_range && !is_class_escape(token),
        };
        ends_range = is_range;
    }
    out
}

/// The length of an escape such as `\d` or `\p{Lu}`.
fn escape_length(text: &str) -> usize {
    match text[1..].chars().next() {
        Some('p' | 'P') => text.find('}').map_or(2, |end| end + 1),
        next => 1 + next.map_or(0, char::len_utf8),
    }
}

fn is_class_escape(token: &str) -> bool {
    let letter = token.strip_prefix('\\').unwrap_or("");
    letter.starts_with(|c| "sSiIcCdDwWpP".contains(c))
}

/// For XML Schema 1.0 the validator knows only Unicode 3.0, so `\w` and `\p{L}` would refuse the
/// letters added since. Each such pattern gains an alternative that knows them.
pub(super) fn admit_newer_characters(set: &mut SchemaSet) {
    let names_category = |pattern: &&PatternFacet| {
        let has = |escape| pattern.value.contains(escape);
        // XML Schema 1.1 lets a block that it does not know match anything.
        (has("\\w") || has("\\p{")) && !has("{Is")
    };
    let types = set.arenas.entries_mut().simple_types.values_mut();
    for alternatives in types.flat_map(|it| &mut it.facets.patterns) {
        let dated = alternatives.iter().filter(names_category);
        let newer: Vec<_> = dated
            .filter_map(|it| compiled(&it.value, XsdVersion::V1_1))
            .collect();
        alternatives.extend(newer);
    }
}

#[cfg(test)]
mod tests {
    use super::mended;

    #[test]
    fn only_what_can_mean_nothing_else_is_escaped() {
        for (pattern, expected) in [
            (r"[\w-.]+", Some(r"[\w\-.]+")),
            (r"[a-z-0-9]{2,3}", Some(r"[a-z\-0-9]{2,3}")),
            (r"[^\p{L}-_-[x]]", Some(r"[^\p{L}\-_-[x]]")),
            (r"[--/]", Some(r"[\--/]")),
            (r"{[a-f]{8}}", Some(r"\{[a-f]{8}\}")),
            (r"[a-z-]{2}", None),
            (r"[a-\d]", None),
            (r"a{,2}", None),
            (r"(a\", None),
        ] {
            assert_eq!(mended(pattern).as_deref(), expected, "{pattern}");
        }
    }
}
