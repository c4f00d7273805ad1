//! Errors and warnings that point at the source.

use std::fmt;

use unicode_width::UnicodeWidthStr;

use crate::text::{TextError, line_and_column, printable};

/// A range of bytes in a source text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub(crate) start: usize,
    pub(crate) end: usize,
}

impl Span {
    pub(crate) fn new(start: usize, end: usize) -> Self {
        Self { start, end }
    }

    pub(crate) fn to(self, last: Self) -> Self {
        Self::new(self.start, last.end)
    }
}

/// What a stage found wrong, before it is set against the source text.
#[derive(Clone, Debug)]
pub(crate) struct Problem {
    pub(crate) span: Span,
    message: String,
    help: Option<String>,
}

impl Problem {
    pub(crate) fn new(span: Span, message: impl Into<String>) -> Self {
        Self {
            span,
            message: message.into(),
            help: None,
        }
    }

    pub(crate) fn help(self, help: impl Into<String>) -> Self {
        Self {
            help: Some(help.into()),
            ..self
        }
    }

    /// Reports a problem in the `text` of a referenced policy at the reference to it.
    pub(crate) fn quoted_at(self, reference: Span, id: &str, text: &str) -> Self {
        let Diagnostic {
            message,
            help,
            line,
            column,
            ..
        } = self.locate(text);
        Self {
            span: reference,
            message: format!("in the file of `{id}`, line {line}, column {column}: {message}"),
            help,
        }
    }

    pub(crate) fn into_error(self, text: &str) -> LoadError {
        LoadError(Box::new(self.locate(text)))
    }

    pub(crate) fn into_warning(self, text: &str) -> Warning {
        Warning(self.locate(text))
    }

    fn locate(self, text: &str) -> Diagnostic {
        let start = character_boundary(text, self.span.start);
        let end = character_boundary(text, self.span.end).max(start);
        let (line, column) = line_and_column(text, start);
        Diagnostic {
            message: clipped(&self.message),
            help: self.help.as_deref().map(clipped),
            line,
            column,
            excerpt: Some(Excerpt::new(text, Span::new(start, end))),
        }
    }
}

fn character_boundary(text: &str, offset: usize) -> usize {
    (0..=offset.min(text.len()))
        .rfind(|&at| text.is_char_boundary(at))
        .unwrap_or(0)
}

/// Messages quote the source, which may hold anything, at any length.
fn clipped(message: &str) -> String {
    const LONGEST: usize = 400;
    match message.char_indices().nth(LONGEST) {
        Some((cut, _)) => printable(&message[..cut]) + "...",
        None => printable(message),
    }
}

/// The part of one source line around a span, ready to print.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Excerpt {
    line: String,
    underline: String,
}

impl Excerpt {
    /// Characters kept on each side of the place where the span starts.
    const REACH: usize = 80;

    fn new(text: &str, span: Span) -> Self {
        let before = text[..span.start].rsplit('\n').next().unwrap_or_default();
        let rest = text[span.start..].split('\n').next().unwrap_or_default();
        let before = match before.char_indices().nth_back(Self::REACH) {
            Some((cut, _)) => format!("...{}", printable(&before[cut..])),
            None => printable(before),
        };
        let (rest, ellipsis) = match rest.char_indices().nth(Self::REACH) {
            Some((cut, _)) => (&rest[..cut], "..."),
            None => (rest, ""),
        };
        let marked = printable(&rest[..rest.len().min(span.end - span.start)]);
        Self {
            underline: " ".repeat(before.width()) + &"^".repeat(marked.width().max(1)),
            line: before + &printable(rest) + ellipsis,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Diagnostic {
    message: String,
    help: Option<String>,
    line: usize,
    column: usize,
    excerpt: Option<Excerpt>,
}

impl Diagnostic {
    fn render(&self, file_name: &str) -> String {
        let Self {
            message,
            line,
            column,
            ..
        } = self;
        let margin = " ".repeat(line.to_string().len());
        let mut report = format!("{}:{line}:{column}: {message}", printable(file_name));
        if let Some(excerpt) = &self.excerpt {
            report += &format!(
                "\n {line} | {}\n {margin} | {}",
                excerpt.line, excerpt.underline
            );
        }
        if let Some(help) = &self.help {
            report += &format!("\n {margin} = help: {help}");
        }
        report
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "line {}, column {}: {}",
            self.line, self.column, self.message
        )?;
        self.help.iter().try_for_each(|help| write!(f, "; {help}"))
    }
}

/// Why a policy, a filter or a request was refused. Displays as one line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct LoadError(Box<Diagnostic>);

impl LoadError {
    /// `file:line:column: message`, then the source line and a fix. No colour, no final newline.
    pub fn render(&self, file_name: &str) -> String {
        self.0.render(file_name)
    }

    /// Counted from one.
    pub fn line(&self) -> usize {
        self.0.line
    }

    /// Counted in characters, from one.
    pub fn column(&self) -> usize {
        self.0.column
    }
}

impl From<TextError> for LoadError {
    fn from(error: TextError) -> Self {
        let (line, column) = error.position();
        let help = Some("save the file as UTF-8".to_owned());
        Self(Box::new(Diagnostic {
            message: error.cause(),
            help,
            line,
            column,
            excerpt: None,
        }))
    }
}

/// Something that loads, but is probably not what its author meant. Displays as one line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning(Diagnostic);

impl Warning {
    /// Laid out like [`LoadError::render`].
    pub fn render(&self, file_name: &str) -> String {
        self.0.render(file_name)
    }

    /// Counted from one.
    pub fn line(&self) -> usize {
        self.0.line
    }

    /// Counted in characters, from one.
    pub fn column(&self) -> usize {
        self.0.column
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
