//! A policy's text beside its syntax, and changes to that text which leave the rest as it was.

use std::fmt::Display;

use crate::block::Block;
use crate::diagnostic::Span;
use crate::language::lexer::{Kind, Lexer};
use crate::language::literal::unquote;
use crate::language::parser::parse_file;
use crate::language::syntax::{BlockSyntax, FileSyntax};
use crate::text::{is_unprintable, tidy};
use crate::xacml::is_xml;

const INDENT: &str = "  ";
const LINE_ENDS: [char; 2] = ['\r', '\n'];

/// Why a policy was left as it is, and what to do instead.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Refusal(String);

impl Refusal {
    pub(super) fn new(message: impl Display) -> Self {
        Self(message.to_string())
    }
}

pub(super) struct Source {
    pub(super) text: String,
    /// Its spans are those of `text`.
    pub(super) syntax: FileSyntax,
}

impl Source {
    /// XACML has nothing that can be edited, and so is taken as empty.
    pub(super) fn parse(text: &str) -> Result<Self, Refusal> {
        let text = if is_xml(&tidy(text)) { "" } else { text };
        // The parser knows one kind of line end, and this keeps every offset.
        let plain = text.replace("\r\n", " \n").replace('\r', "\n");
        let (text, syntax) = match parse_file(&plain) {
            Ok(syntax) => (text.to_owned(), syntax),
            // It may be one that reads only once its accents are composed.
            Err(_) => {
                let text = tidy(text).into_owned();
                let syntax = parse_file(&text).map_err(|problem| {
                    let error = problem.into_error(&text);
                    Refusal::new(format_args!("the policy cannot be read: {error}"))
                })?;
                (text, syntax)
            }
        };
        Ok(Self { text, syntax })
    }

    pub(super) fn access(&self) -> Option<&BlockSyntax> {
        (self.syntax.blocks.iter()).find(|block| block.kind.node == Block::Access)
    }

    pub(super) fn at(&self, span: Span) -> &str {
        &self.text[span.start..span.end]
    }

    /// The comments inside a share's rule, each on a line that the rule can follow. No name in such a rule
    /// holds a `#`.
    pub(super) fn comments_in(&self, span: Span) -> String {
        let lines = self.at(span).split(LINE_ENDS);
        let comments = lines.filter_map(|line| Some(&line[line.find('#')?..]));
        String::from_iter(comments.flat_map(|it| [it, line_end(&self.text), INDENT]))
    }

    /// The change that puts each of `rules` on a line of its own, after the first `position` of `block`.
    pub(super) fn insertion(
        &self,
        block: &BlockSyntax,
        position: usize,
        rules: &[String],
    ) -> (Span, String) {
        let previous = end_before(block, position);
        let rest = first_line(&self.text[previous..]);
        let is_line_over = rest.trim().is_empty() || rest.trim_start().starts_with('#');
        let at = previous + if is_line_over { rest.len() } else { 0 };

        let indent = block.rules.last().map(|it| &self.text[..it.span.start]);
        let indent = indent.map(last_line).filter(|it| it.trim().is_empty());
        let (line_end, indent) = (line_end(&self.text), indent.unwrap_or(INDENT));
        let lines = rules.iter().map(|rule| format!("{line_end}{indent}{rule}"));
        let mut inserted = String::from_iter(lines);
        if !rules.is_empty() && self.text[at..].starts_with(char::is_alphabetic) {
            inserted.push(' ');
        }
        (Span::new(at, at), inserted)
    }
}

/// Takes a rule out of `text`, which up to that rule's end is what `block` was parsed from. It undoes
/// an insertion, and keeps any comment beside the rule.
pub(super) fn remove_rule(text: &mut String, block: &BlockSyntax, position: usize) {
    let Span { start, end } = block.rules[position].span;
    let previous = end_before(block, position);
    let (gap, rest) = (&text[previous..start], first_line(&text[end..]));
    let above = &gap[..gap.len() - last_line(gap).len()];
    let above = ["\r\n", "\n", "\r"]
        .iter()
        .find_map(|it| above.strip_suffix(it));
    // What follows the rule moves up a line, where it must not join a comment or another rule's.
    let can_move_up = |above: &&str| {
        rest.trim().is_empty()
            || !last_line(above).contains('#')
                && !rest.trim_start().starts_with('#')
                && !rest.starts_with(char::is_alphabetic)
    };
    let removed = match above.filter(can_move_up) {
        Some(above) => previous + above.len()..end,
        None if gap.is_empty() => start..end,
        None => start..end + rest.len() - rest.trim_start().len(),
    };
    text.replace_range(removed, "");
}

/// Where the token before a block's rule ends.
fn end_before(block: &BlockSyntax, position: usize) -> usize {
    let previous = block.rules[..position].last();
    previous.map_or(block.braces.start + 1, |it| it.span.end)
}

fn first_line(text: &str) -> &str {
    text.split(LINE_ENDS).next().unwrap_or(text)
}

fn last_line(text: &str) -> &str {
    text.rsplit(LINE_ENDS).next().unwrap_or(text)
}

/// The kind that the text's first line has.
pub(super) fn line_end(text: &str) -> &'static str {
    let after = &text[first_line(text).len()..];
    let mut kinds = ["\r\n", "\r"].into_iter();
    kinds.find(|it| after.starts_with(it)).unwrap_or("\n")
}

pub(super) fn quote(text: &str) -> String {
    let mut quoted = String::from('"');
    for character in text.chars() {
        match character {
            '"' | '\\' => quoted.extend(['\\', character]),
            _ if is_unprintable(character) => quoted.extend(character.escape_unicode()),
            _ => quoted.push(character),
        }
    }
    quoted + "\""
}

/// What a piece of a policy says, whatever its layout, comments, quotes and escapes.
pub(super) fn tokens(text: &str) -> Vec<String> {
    let text = tidy(text);
    let (mut lexer, mut tokens) = (Lexer::new(&text), Vec::new());
    while let Some(token) = lexer.next_token().ok().filter(|it| it.kind != Kind::End) {
        tokens.push(match token.kind {
            Kind::Quoted => unquote(token).unwrap_or_default(),
            _ => token.text.to_owned(),
        });
    }
    tokens
}
