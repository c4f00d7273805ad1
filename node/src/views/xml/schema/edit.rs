//! Changes to the text of a schema's file. Every line keeps its number, for the sake of messages.

use std::ops::Range;

use super::files::SchemaFile;
use crate::views::xml::entities::{declaration_length, unparsed_length};
use crate::views::xml::is_space;
use crate::views::xml::tree::NodeId;

/// Changes that do not overlap, unless one drops an element around the other.
pub(super) struct Edits<'a> {
    file: &'a SchemaFile,
    changes: Vec<(Range<usize>, String)>,
}

impl<'a> Edits<'a> {
    pub(super) fn of(file: &'a SchemaFile) -> Self {
        Self {
            file,
            changes: Vec::new(),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    /// Sets an attribute that is in no namespace, or adds it.
    pub(super) fn set(&mut self, element: NodeId, name: &str, value: &str) {
        let escaped = |c| match c {
            '&' | '<' | '"' | '\t' | '\n' | '\r' => format!("&#{};", c as u32),
            _ => c.to_string(),
        };
        let value: String = value.chars().map(escaped).collect();
        let start = self.file.tree.node(element).offset as usize;
        let tag = &self.file.text[start..];
        let tag = &tag[..declaration_length(tag)];
        let change = match quoted_value(tag, name) {
            Some(old) => (start + old.start..start + old.end, format!("\"{value}\"")),
            None => {
                let end = start + tag.trim_end_matches(['/', '>']).len();
                (end..end, format!(" {name}=\"{value}\""))
            }
        };
        self.changes.push(change);
    }

    pub(super) fn remove(&mut self, element: NodeId) {
        let start = self.file.tree.node(element).offset as usize;
        let end = start + element_length(&self.file.text[start..]);
        self.changes.push((start..end, String::new()));
    }

    /// The new text. Its declaration names no encoding, so that it can be saved as UTF-8.
    pub(super) fn apply(mut self) -> String {
        let text = &self.file.text;
        if text
            .strip_prefix("<?xml")
            .is_some_and(|it| it.starts_with(is_space))
        {
            let declaration = 0..unparsed_length(text).unwrap_or(0);
            self.changes.push((declaration, String::new()));
        }
        self.changes.sort_by_key(|(old, _)| old.start);
        let (mut edited, mut copied) = (String::new(), 0);
        for (old, new) in self.changes {
            if old.start >= copied {
                edited.extend([&text[copied..old.start], &new]);
                edited.extend(text[old.clone()].matches('\n'));
                copied = old.end;
            }
        }
        edited + &text[copied..]
    }
}

/// Where an attribute's value is in a well-formed start tag, with its quotes.
fn quoted_value(tag: &str, name: &str) -> Option<Range<usize>> {
    let mut at = 0;
    loop {
        let open = at + tag[at..].find(['"', '\''])?;
        let end = open + 2 + tag[open + 1..].find(&tag[open..=open])?;
        let before = tag[at..open].trim_end_matches(|c| c == '=' || is_space(c));
        if before.rsplit(is_space).next() == Some(name) {
            return Some(open..end);
        }
        at = end;
    }
}

/// The length of the well-formed element that starts here.
fn element_length(text: &str) -> usize {
    let (mut at, mut depth) = (0, 0);
    while let Some(found) = text[at..].find('<') {
        let rest = &text[at + found..];
        let length = unparsed_length(rest).unwrap_or_else(|| {
            let tag = &rest[..declaration_length(rest)];
            depth += i32::from(!tag.ends_with("/>")) - 2 * i32::from(tag.starts_with("</"));
            tag.len()
        });
        at += found + length;
        if depth == 0 {
            break;
        }
    }
    at
}
