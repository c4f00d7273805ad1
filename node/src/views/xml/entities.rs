//! Expands the entities that a DOCTYPE declares, which the reader knows nothing of.
//!
//! Only entities of plain text are supported. Nothing outside the file is ever read.

use std::collections::HashMap;

use phera_policy::view::leading_name;
use phera_wire::Result;

use super::{fault_at, is_space};

const MAX_ENTITIES: usize = 1024;
const MAX_NESTING: usize = 8;
/// Caps the replacement text that is read, at every level of nesting. Counting only the output
/// would miss a huge number of empty entities.
const MAX_EXPANDED_BYTES: usize = 1 << 20;

/// What to do about declarations that could change the document, but are not applied.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Subset {
    /// Refuse them: a rule could miss an attribute that is there only by default.
    Strict,
    /// Pass over them, as published schemas require.
    Lenient,
}

/// Each entity's replacement text, by its name. An external entity has none.
type Entities<'a> = HashMap<&'a str, Option<&'a str>>;

/// Replaces each entity with its text. Lines keep their numbers, and what is malformed is left for
/// the XML reader to refuse.
pub(super) fn expand(text: String, subset: Subset) -> Result<String> {
    let (entities, body) = declarations(&text, subset)?;
    if entities.is_empty() {
        return Ok(text);
    }
    let mut expander = Expander {
        entities,
        expanded: String::with_capacity(text.len()),
        bytes_left: MAX_EXPANDED_BYTES,
    };
    let (mut copied, mut at) = (0, body);
    while let Some(found) = text[at..].find(['<', '&']) {
        at += found;
        if let Some(name) = expander.declared_reference(&text[at..]) {
            expander.expanded.push_str(&text[copied..at]);
            let outcome = expander.replace(name, 1);
            outcome.map_err(|cause| fault_at(&text, at, format_args!("`&{name};` {cause}")))?;
            copied = at + name.len() + "&;".len();
        }
        at += unparsed_length(&text[at..]).unwrap_or(1);
    }
    Ok(expander.expanded + &text[copied..])
}

/// The length of the comment, processing instruction or CDATA section that starts here.
pub(super) fn unparsed_length(text: &str) -> Option<usize> {
    let kinds = [("<!--", "-->"), ("<?", "?>"), ("<![CDATA[", "]]>")];
    let (open, close) = kinds.iter().find(|(open, _)| text.starts_with(open))?;
    let inside = text[open.len()..].find(close);
    Some(inside.map_or(text.len(), |inside| open.len() + inside + close.len()))
}

/// The length up to and including the `>` that ends a declaration, or the `[` that opens the
/// DOCTYPE's subset.
pub(super) fn declaration_length(text: &str) -> usize {
    let mut quote = None;
    let end = text.bytes().position(|byte| {
        match (quote, byte) {
            (None, b'>' | b'[') => return true,
            (None, b'"' | b'\'') => quote = Some(byte),
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
        false
    });
    end.map_or(text.len(), |end| end + 1)
}

/// The entities of the prolog, and where it ends.
fn declarations(text: &str, subset: Subset) -> Result<(Entities<'_>, usize)> {
    let mut entities = Entities::new();
    let (mut rest, mut has_doctype) = (text, false);
    loop {
        rest = rest.trim_start_matches(is_space);
        let at = text.len() - rest.len();
        let length = if let Some(length) = unparsed_length(rest) {
            length
        } else if rest.starts_with("<!") {
            has_doctype = true;
            declaration_length(rest)
        } else if rest.starts_with('%') && has_doctype {
            rest.find(';').map_or(rest.len(), |end| end + 1)
        } else {
            return Ok((entities, at));
        };
        let markup;
        (markup, rest) = rest.split_at(length);
        let gives_defaults = markup.starts_with("<!ATTLIST") && markup.contains(['"', '\'']);
        if subset == Subset::Strict && (gives_defaults || markup.starts_with('%')) {
            let cause = "attribute defaults and parameter entities are not supported in a DOCTYPE; \
                         write the values out";
            return Err(fault_at(text, at, cause));
        }
        if let Some((name, replacement)) = general_entity(markup) {
            entities.entry(name).or_insert(replacement);
        }
        if entities.len() > MAX_ENTITIES {
            let cause =
                format_args!("more than {MAX_ENTITIES} entities are declared; write some out");
            return Err(fault_at(text, at, cause));
        }
    }
}

fn general_entity(markup: &str) -> Option<(&str, Option<&str>)> {
    let rest = markup
        .strip_prefix("<!ENTITY")?
        .trim_start_matches(is_space);
    let name = leading_name(rest);
    if ["", "amp", "lt", "gt", "quot", "apos"].contains(&name) {
        return None;
    }
    let definition = rest[name.len()..].trim_start_matches(is_space);
    let quoted = |quote| Some(definition.strip_prefix(quote)?.split_once(quote)?.0);
    Some((name, quoted('"').or_else(|| quoted('\''))))
}

struct Expander<'a> {
    entities: Entities<'a>,
    expanded: String,
    bytes_left: usize,
}

impl Expander<'_> {
    fn declared_reference<'t>(&self, text: &'t str) -> Option<&'t str> {
        let rest = text.strip_prefix('&')?;
        let name = leading_name(rest);
        (rest[name.len()..].starts_with(';') && self.entities.contains_key(name)).then_some(name)
    }

    /// Writes text that means the same in content and in either kind of quotes.
    fn replace(&mut self, name: &str, depth: usize) -> Result<(), String> {
        let Some(&Some(mut rest)) = self.entities.get(name) else {
            return Err("is an external entity, and those are never read; write it out".into());
        };
        if depth > MAX_NESTING || rest.len() > self.bytes_left {
            return Err(format!(
                "exceeds the limit on entities, {} MiB in all and {MAX_NESTING} deep; write them out",
                MAX_EXPANDED_BYTES >> 20
            ));
        }
        self.bytes_left -= rest.len();
        while let Some(character) = rest.chars().next() {
            if let Some(inner) = self.declared_reference(rest) {
                self.replace(inner, depth + 1)?;
                rest = &rest[inner.len() + "&;".len()..];
                continue;
            }
            match character {
                _ if starts_markup(rest) => {
                    return Err(
                        "holds markup, and an entity may hold only text; write it out".into(),
                    );
                }
                '"' => self.expanded.push_str("&quot;"),
                '\'' => self.expanded.push_str("&apos;"),
                '>' => self.expanded.push_str("&gt;"),
                '\n' => self.expanded.push_str("&#10;"),
                plain => self.expanded.push(plain),
            }
            rest = &rest[character.len_utf8()..];
        }
        Ok(())
    }
}

/// In an entity, a character reference to `<` or `&` is markup too.
fn starts_markup(text: &str) -> bool {
    let Some(number) = text.strip_prefix("&#") else {
        return text.starts_with('<');
    };
    let (digits, markup) = match number.strip_prefix('x') {
        Some(hex) => (hex, &["26;", "3c;", "3C;"][..]),
        None => (number, &["38;", "60;"][..]),
    };
    let digits = digits.trim_start_matches('0');
    markup.iter().any(|code| digits.starts_with(code))
}
