//! Parses an XPath, resolves its prefixes and checks its types.

use std::collections::BTreeMap;

use phera_policy::view::{Name, Target};
use phera_wire::{Error, Result};

use super::XPath;
use super::axis::Axis;
use super::lexer::{Token, TokenKind, tokens};
use super::syntax::{Expr, Operator, Step, Test};
use crate::views::xml::fault;

/// How deep brackets, predicates and arguments may nest. This bounds the evaluator's stack too.
const MAX_DEPTH: usize = 32;

/// The binary operators, from the lowest precedence to the highest.
const LEVELS: [&[(&str, Operator)]; 6] = {
    use Operator::*;
    [
        &[("or", Or)],
        &[("and", And)],
        &[("=", Equal), ("!=", NotEqual)],
        &[("<", Less), ("<=", AtMost), (">", Greater), (">=", AtLeast)],
        &[("+", Add), ("-", Subtract)],
        &[("*", Multiply), ("div", Divide), ("mod", Modulo)],
    ]
};

const NODE_TYPES: [&str; 4] = ["node", "text", "comment", "processing-instruction"];

pub(super) fn parse(text: &str, namespaces: &BTreeMap<String, String>) -> Result<XPath> {
    let mut parser = Parser {
        tokens: &tokens(text)?,
        namespaces,
        names: Vec::new(),
        wildcards: Vec::new(),
        depth: 0,
    };
    let expr = parser.expr()?;
    if parser.peek(0).kind != TokenKind::End {
        return Err(parser.expected("the end of the path"));
    }
    Ok(XPath {
        expr: nodes(expr, "a path in a view")?,
        names: parser.names,
        wildcards: parser.wildcards,
        loose: Vec::new(),
    })
}

fn nodes(expr: Expr, place: &str) -> Result<Expr> {
    if expr.gives_nodes() {
        return Ok(expr);
    }
    Err(fault(format_args!(
        "{place} must select nodes; put tests in square brackets, as in `//a[@b='c']`"
    )))
}

fn plain_step(axis: Axis) -> Step {
    Step {
        axis,
        test: Test::AnyNode,
        predicates: Vec::new(),
    }
}

struct Parser<'a> {
    tokens: &'a [Token<'a>],
    namespaces: &'a BTreeMap<String, String>,
    names: Vec<Target>,
    wildcards: Vec<Target>,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn peek(&self, ahead: usize) -> Token<'a> {
        let (kind, text) = (TokenKind::End, "");
        self.tokens
            .get(ahead)
            .copied()
            .unwrap_or(Token { kind, text })
    }

    fn take(&mut self) -> &'a str {
        self.tokens.split_off_first().map_or("", |token| token.text)
    }

    fn eat(&mut self, text: &str) -> bool {
        let found = self.peek(0).text == text;
        if found {
            self.take();
        }
        found
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        match self.eat(text) {
            true => Ok(()),
            false => Err(self.expected(&format!("`{text}`"))),
        }
    }

    fn expected(&self, what: &str) -> Error {
        match self.peek(0).text {
            "" => fault(format_args!("expected {what}, but the path ends")),
            found => fault(format_args!("expected {what}, found `{found}`")),
        }
    }

    fn expr(&mut self) -> Result<Expr> {
        if self.depth == MAX_DEPTH {
            return Err(fault(format_args!(
                "the path is nested more than {MAX_DEPTH} deep"
            )));
        }
        self.depth += 1;
        let expr = self.chain(&LEVELS);
        self.depth -= 1;
        expr
    }

    fn chain(&mut self, levels: &[&[(&str, Operator)]]) -> Result<Expr> {
        let Some((operators, tighter)) = levels.split_first() else {
            return self.signed();
        };
        let first = self.chain(tighter)?;
        let mut rest = Vec::new();
        while let Some(&(_, operator)) = operators.iter().find(|(text, _)| self.eat(text)) {
            rest.push((operator, self.chain(tighter)?));
        }
        Ok(if rest.is_empty() {
            first
        } else {
            Expr::Chain(first.into(), rest)
        })
    }

    fn signed(&mut self) -> Result<Expr> {
        let mut sign: Option<f64> = None;
        while self.eat("-") {
            sign = Some(-sign.unwrap_or(1.0));
        }
        let operand = self.union()?;
        Ok(match sign {
            Some(sign) => Expr::Chain(
                operand.into(),
                vec![(Operator::Multiply, Expr::Number(sign))],
            ),
            None => operand,
        })
    }

    fn union(&mut self) -> Result<Expr> {
        let first = self.path()?;
        if self.peek(0).text != "|" {
            return Ok(first);
        }
        let mut sides = vec![nodes(first, "each side of `|`")?];
        while self.eat("|") {
            sides.push(nodes(self.path()?, "each side of `|`")?);
        }
        Ok(Expr::Union(sides))
    }

    fn path(&mut self) -> Result<Expr> {
        let starts_step = |token: Token| {
            token.kind == TokenKind::Name || ["@", "*", ".", ".."].contains(&token.text)
        };
        let mut steps = Vec::new();
        let start = match self.peek(0).text {
            "/" if !starts_step(self.peek(1)) => return self.expect("/").map(|()| Expr::Root),
            "/" | "//" => Expr::Root,
            _ => match self.primary()? {
                Some(primary) => self.filtered(primary)?,
                None => {
                    steps.push(self.step()?);
                    Expr::Here
                }
            },
        };
        loop {
            if self.eat("//") {
                steps.push(plain_step(Axis::DescendantOrSelf));
            } else if !self.eat("/") {
                break;
            }
            steps.push(self.step()?);
        }
        if steps.is_empty() {
            return Ok(start);
        }
        Ok(Expr::Path(
            nodes(start, "what stands before `/`")?.into(),
            steps,
        ))
    }

    fn filtered(&mut self, primary: Expr) -> Result<Expr> {
        let predicates = self.predicates()?;
        if predicates.is_empty() {
            return Ok(primary);
        }
        Ok(Expr::Filter(
            nodes(primary, "what stands before `[`")?.into(),
            predicates,
        ))
    }

    fn primary(&mut self) -> Result<Option<Expr>> {
        let Token { kind, text } = self.peek(0);
        let primary = match kind {
            TokenKind::Number => Expr::Number(text.parse().map_err(|_| self.expected("a number"))?),
            TokenKind::Literal => Expr::Text(text[1..text.len() - 1].to_owned()),
            TokenKind::Name if self.peek(1).text == "(" && !NODE_TYPES.contains(&text) => {
                return self.call().map(Some);
            }
            _ if self.eat("(") => {
                let inner = self.expr()?;
                return self.expect(")").map(|()| Some(inner));
            }
            _ => return Ok(None),
        };
        self.take();
        Ok(Some(primary))
    }

    fn call(&mut self) -> Result<Expr> {
        let name = self.take();
        self.expect("(")?;
        let mut arguments = Vec::new();
        while !self.eat(")") {
            if !arguments.is_empty() && !self.eat(",") {
                return Err(self.expected("`,` or `)`"));
            }
            arguments.push(self.expr()?);
        }
        Expr::call(name, arguments)
    }

    fn predicates(&mut self) -> Result<Vec<Expr>> {
        let mut predicates = Vec::new();
        while self.eat("[") {
            predicates.push(self.expr()?);
            self.expect("]")?;
        }
        Ok(predicates)
    }

    fn step(&mut self) -> Result<Step> {
        let axis = if self.eat(".") {
            return Ok(plain_step(Axis::Itself));
        } else if self.eat("..") {
            return Ok(plain_step(Axis::Parent));
        } else if self.eat("@") {
            Axis::Attribute
        } else if self.peek(1).text == "::" {
            let axis = Axis::named(self.peek(0).text);
            let axis = axis.ok_or_else(|| self.expected("an axis other than `namespace`"))?;
            self.tokens = &self.tokens[2..];
            axis
        } else {
            Axis::Child
        };
        Ok(Step {
            axis,
            test: self.test(axis)?,
            predicates: self.predicates()?,
        })
    }

    fn test(&mut self, axis: Axis) -> Result<Test> {
        if self.eat("*") {
            return Ok(Test::AnyName);
        }
        if self.peek(0).kind != TokenKind::Name {
            return Err(self.expected("a name"));
        }
        let name = self.take();
        if !self.eat("(") {
            return self.name_test(name, axis);
        }
        let test = match name {
            "node" => Test::AnyNode,
            "text" => Test::Text,
            _ if NODE_TYPES.contains(&name) => {
                return Err(fault(format_args!(
                    "a path cannot see `{name}()`; every view drops those anyway"
                )));
            }
            _ => return Err(fault(format_args!("`{name}()` cannot be a step of a path"))),
        };
        self.expect(")").map(|()| test)
    }

    fn name_test(&mut self, written: &str, axis: Axis) -> Result<Test> {
        let (prefix, local) = written.split_once(':').unwrap_or(("", written));
        let namespace = match (prefix, self.namespaces.get(prefix)) {
            ("", default) if default.is_none() || axis == Axis::Attribute => String::new(),
            (_, Some(namespace)) => namespace.clone(),
            (_, None) => return Err(fault(format_args!("the prefix `{prefix}` is not declared"))),
        };
        let local = local.to_owned();
        let name = Name { namespace, local };
        let target = match axis {
            Axis::Attribute => Target::Attribute(name.clone()),
            _ => Target::Element(name.clone()),
        };
        if name.local == "*" {
            self.wildcards.push(target);
            return Ok(Test::Namespace(name.namespace));
        }
        self.names.push(target);
        Ok(Test::Name(name))
    }
}
