//! The parsers' view of the tokens: one at a time, with no going back.

use super::lexer::{Kind, Lexer, Token};
use super::syntax::Spanned;
use crate::diagnostic::{Problem, Span};
use crate::suggest::{choose_from, closest};

pub(super) struct Cursor<'a> {
    text: &'a str,
    lexer: Lexer<'a>,
    /// The token that has not been taken yet.
    pub(super) next: Token<'a>,
    /// The last token that was taken.
    pub(super) previous: Token<'a>,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(text: &'a str) -> Result<Self, Problem> {
        let mut lexer = Lexer::new(text);
        let next = lexer.next_token()?;
        Ok(Self {
            text,
            lexer,
            next,
            previous: next,
        })
    }

    pub(super) fn take(&mut self) -> Result<Token<'a>, Problem> {
        self.previous = std::mem::replace(&mut self.next, self.lexer.next_token()?);
        Ok(self.previous)
    }

    /// Quoted text keeps its quotes, so it is never mistaken for a keyword or a symbol.
    pub(super) fn at(&self, text: &str) -> bool {
        self.next.text == text
    }

    pub(super) fn eat(&mut self, text: &str) -> Result<bool, Problem> {
        let found = self.at(text);
        if found {
            self.take()?;
        }
        Ok(found)
    }

    /// Takes a keyword or a symbol that must come next.
    pub(super) fn expect(&mut self, text: &str, example: &str) -> Result<(), Problem> {
        if self.eat(text)? {
            return Ok(());
        }
        Err(self
            .expected(&format!("`{text}`"))
            .help(format!("as in `{example}`")))
    }

    /// Reads again the tokens that were taken from `span`. Their own spans start from its start.
    pub(super) fn tokens_in(&self, span: Span) -> impl Iterator<Item = Token<'a>> {
        let mut lexer = Lexer::new(&self.text[span.start..span.end]);
        std::iter::from_fn(move || {
            lexer
                .next_token()
                .ok()
                .filter(|token| token.kind != Kind::End)
        })
    }

    /// The text of `span`, with one space wherever it has blanks or comments.
    pub(super) fn folded(&self, span: Span) -> String {
        let (mut folded, mut end) = (String::new(), 0);
        for token in self.tokens_in(span) {
            if token.span.start > end {
                folded.push(' ');
            }
            folded.push_str(token.text);
            end = token.span.end;
        }
        folded
    }

    /// Takes the next token if it is one of `choices`.
    pub(super) fn eat_one_of<T: Copy>(
        &mut self,
        choices: &[(&str, T)],
    ) -> Result<Option<Spanned<T>>, Problem> {
        match choices.iter().find(|(text, _)| self.at(text)) {
            Some(&(_, node)) => Ok(Some(Spanned {
                node,
                span: self.take()?.span,
            })),
            None => Ok(None),
        }
    }

    pub(super) fn expect_one_of<T: Copy>(
        &mut self,
        what: &str,
        choices: &[(&str, T)],
    ) -> Result<Spanned<T>, Problem> {
        self.eat_one_of(choices)?.ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|&(name, _)| name).collect();
            self.expected(what)
                .help(choose_from(self.next.text, &names))
        })
    }

    pub(super) fn expected(&self, what: &str) -> Problem {
        let message = match self.next.kind {
            Kind::End => format!("expected {what}, but the text ends here"),
            _ => format!("expected {what}, found `{}`", self.next.text),
        };
        Problem::new(self.next.span, message)
    }

    /// Like [`expected`](Self::expected), offering the keyword that the next word resembles, or
    /// else `otherwise`.
    pub(super) fn expected_keyword(
        &self,
        what: &str,
        keywords: &[&str],
        otherwise: &str,
    ) -> Problem {
        let others = keywords.iter().copied().filter(|keyword| !self.at(keyword));
        match closest(self.next.text, others).filter(|_| self.next.kind == Kind::Word) {
            Some(meant) => self.expected(what).help(format!("did you mean `{meant}`?")),
            None => self.expected(what).help(otherwise),
        }
    }
}
