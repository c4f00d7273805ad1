//! The parsers' view of the tokens: one at a time, with no going back.

use super::lexer::{Kind, Lexer, Token};
use super::syntax::Spanned;
use crate::diagnostic::Problem;
use crate::suggest::{choose_from, closest};

pub(super) struct Cursor<'a> {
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
