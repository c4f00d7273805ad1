//! Parses the `view` block, and resolves its prefixes.

use std::collections::BTreeMap;

use super::check::{Place, check_condition};
use super::condition::parse_condition;
use super::cursor::Cursor;
use super::declaration::check_count;
use super::lexer::Kind;
use super::literal::unquote;
use super::lower::lower_condition;
use super::quantity::name;
use super::syntax::{Condition, Spanned, Test};
use crate::diagnostic::{Problem, Span};
use crate::model::Expr;
use crate::suggest::closest;
use crate::view::{Contents, Name, Target, View, XML_NAMESPACE, leading_name, prefixes_in};

/// What is hidden from a reader travels with each grant, so all of these are kept small.
const MAX_RULES: usize = 512;
const MAX_NAMESPACES: usize = 64;
const MAX_NAME_BYTES: usize = 512;
const MAX_PATH_BYTES: usize = 2048;
/// Each costs one more pass over every view.
const MAX_REQUIRED_SCHEMAS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Part {
    Element,
    Attribute,
    Type,
    Path,
}

const PARTS: [(&str, Part); 4] = [
    ("element", Part::Element),
    ("attribute", Part::Attribute),
    ("type", Part::Type),
    ("path", Part::Path),
];

#[derive(Debug)]
struct HideRule {
    part: Part,
    written: Spanned<String>,
    /// All of them must hold, or be unknown.
    conditions: Vec<Condition>,
}

#[derive(Debug, Default)]
pub(super) struct ViewSyntax {
    /// By prefix. The empty one is the default.
    namespaces: BTreeMap<String, String>,
    rules: Vec<HideRule>,
    required_schemas: Vec<String>,
    requires_valid: bool,
}

impl ViewSyntax {
    /// Takes what follows the word `view`.
    pub(super) fn parse(cursor: &mut Cursor) -> Result<Self, Problem> {
        let mut view = Self::default();
        cursor.expect("{", "view { hide element price }")?;
        while !cursor.eat("}")? {
            if cursor.eat("hide")? {
                view.rule(cursor)?;
            } else if cursor.eat("namespace")? {
                view.namespace(cursor)?;
            } else if cursor.eat("require")? {
                view.requirement(cursor)?;
            } else {
                return Err(cursor.expected_keyword(
                    "`hide`, `namespace`, `require` or `}`",
                    &[
                        "hide",
                        "namespace",
                        "require",
                        "when",
                        "unless",
                        "and",
                        "or",
                    ],
                    "a rule names one thing, as in `hide element a:b when ... unless ...`",
                ));
            }
        }
        Ok(view)
    }

    pub(super) fn tests(&self) -> impl Iterator<Item = &Test> {
        let conditions = self.rules.iter().flat_map(|rule| &rule.conditions);
        conditions.flat_map(Condition::tests)
    }

    pub(super) fn lower(self) -> Result<View, Problem> {
        let rules = self.rules.iter().map(|rule| {
            let condition = Expr::all(rule.conditions.iter().map(lower_condition));
            Ok((self.target(rule)?, condition))
        });
        Ok(View::new(Contents {
            rules: rules.collect::<Result<_, Problem>>()?,
            required_schemas: self.required_schemas,
            requires_valid: self.requires_valid,
        }))
    }

    fn namespace(&mut self, cursor: &mut Cursor) -> Result<(), Problem> {
        const EXAMPLE: &str = r#"namespace inv = "urn:example:invoice""#;
        let first = cursor.next;
        let mut prefix = "";
        if first.kind == Kind::Word {
            prefix = cursor.take()?.text;
            cursor.expect("=", EXAMPLE)?;
        }
        let uri = quoted(cursor, "a namespace", EXAMPLE, MAX_NAME_BYTES)?.node;
        let refuse = |message, help| Err(Problem::new(first.span, message).help(help));
        if leading_name(prefix) != prefix || prefix == "xml" && uri != XML_NAMESPACE {
            return refuse("this cannot be a prefix", "choose a plain name");
        }
        if self.namespaces.insert(prefix.to_owned(), uri).is_some() {
            return refuse(
                "this namespace is already declared",
                "give each its own prefix",
            );
        }
        check_count(
            self.namespaces.len(),
            MAX_NAMESPACES,
            "namespaces",
            first.span,
        )
    }

    fn rule(&mut self, cursor: &mut Cursor) -> Result<(), Problem> {
        let part = cursor.expect_one_of("what to hide", &PARTS)?;
        check_count(self.rules.len() + 1, MAX_RULES, "`hide` rules", part.span)?;
        let written = match part.node {
            Part::Path => quoted(cursor, "an XPath", r#"hide path "//note""#, MAX_PATH_BYTES)?,
            _ => qualified_name(cursor)?,
        };
        let mut conditions = Vec::new();
        if cursor.eat("when")? {
            conditions.push(parse_condition(cursor)?);
        }
        if cursor.eat("unless")? {
            conditions.push(Condition::Not(Box::new(parse_condition(cursor)?)));
        }
        for condition in &conditions {
            check_condition(condition, Place::View)?;
        }
        self.rules.push(HideRule {
            part: part.node,
            written,
            conditions,
        });
        Ok(())
    }

    fn requirement(&mut self, cursor: &mut Cursor) -> Result<(), Problem> {
        let kinds = [("valid", true), ("schema", false)];
        if cursor.expect_one_of("`valid` or `schema`", &kinds)?.node {
            self.requires_valid = true;
            return Ok(());
        }
        let Spanned { node, span } = name(cursor, r#"require schema "public-invoice""#)?;
        let schemas = &mut self.required_schemas;
        if !schemas.iter().any(|known| **known == *node) {
            schemas.push(node.to_string());
        }
        check_count(schemas.len(), MAX_REQUIRED_SCHEMAS, "output schemas", span)
    }

    fn target(&self, HideRule { part, written, .. }: &HideRule) -> Result<Target, Problem> {
        let expanded = || {
            let (prefix, local) = written.node.split_once(':').unwrap_or(("", &written.node));
            let namespace = match (prefix, part) {
                ("", Part::Attribute) => "",
                _ => self.resolve(prefix, written.span)?,
            };
            Ok(Name {
                namespace: namespace.to_owned(),
                local: local.to_owned(),
            })
        };
        match part {
            Part::Element => expanded().map(Target::Element),
            Part::Attribute => expanded().map(Target::Attribute),
            Part::Type => expanded().map(Target::Type),
            Part::Path => self.path(written),
        }
    }

    fn path(&self, Spanned { node: xpath, span }: &Spanned<String>) -> Result<Target, Problem> {
        let default = self.namespaces.contains_key("").then_some("");
        let mut namespaces = BTreeMap::new();
        for prefix in outside_literals(xpath).flat_map(prefixes_in).chain(default) {
            namespaces.insert(prefix.to_owned(), self.resolve(prefix, *span)?.to_owned());
        }
        Ok(Target::Path {
            xpath: xpath.clone(),
            namespaces,
        })
    }

    fn resolve(&self, prefix: &str, span: Span) -> Result<&str, Problem> {
        match (self.namespaces.get(prefix), prefix) {
            (Some(uri), _) => Ok(uri),
            (None, "") => Ok(""),
            (None, "xml") => Ok(XML_NAMESPACE),
            (None, _) => {
                let declared = self.namespaces.keys().filter(|known| !known.is_empty());
                let help = match closest(prefix, declared.map(String::as_str)) {
                    Some(meant) if prefix.len() > 1 => format!("did you mean `{meant}`?"),
                    _ => format!("add `namespace {prefix} = \"...\"` to the view"),
                };
                Err(Problem::new(span, format!("the prefix `{prefix}` is not declared")).help(help))
            }
        }
    }
}

/// The parts of an XPath that are not in quotes.
fn outside_literals(xpath: &str) -> impl Iterator<Item = &str> {
    let mut rest = Some(xpath);
    std::iter::from_fn(move || {
        let text = rest?;
        let (plain, literal) = text.split_at(text.find(['"', '\'']).unwrap_or(text.len()));
        let quote = literal.chars().next();
        rest = quote.and_then(|quote| Some(literal[1..].split_once(quote)?.1));
        Some(plain)
    })
}

fn qualified_name(cursor: &mut Cursor) -> Result<Spanned<String>, Problem> {
    let text = cursor.next.text;
    let is_name = |part: &str| !part.is_empty() && leading_name(part) == part;
    if !text.splitn(2, ':').all(is_name) || text.len() > MAX_NAME_BYTES {
        let help = "write `name` or `prefix:name`, without quotes";
        return Err(cursor.expected("an XML name").help(help));
    }
    Ok(Spanned {
        node: text.to_owned(),
        span: cursor.take()?.span,
    })
}

fn quoted(
    cursor: &mut Cursor,
    what: &str,
    example: &str,
    most_bytes: usize,
) -> Result<Spanned<String>, Problem> {
    if cursor.next.kind != Kind::Quoted {
        let help = format!("put it in double quotes, as in `{example}`");
        return Err(cursor.expected(what).help(help));
    }
    let token = cursor.take()?;
    let (node, span) = (unquote(token)?, token.span);
    if node.len() > most_bytes {
        let message = format!("{what} may have at most {most_bytes} bytes");
        return Err(Problem::new(span, message).help("shorten it"));
    }
    Ok(Spanned { node, span })
}
