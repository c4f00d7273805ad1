//! XML as XACML needs it: elements that know where they are, and nothing that a DTD could add.

use std::collections::HashSet;
use std::sync::Arc;

use roxmltree::{Document, Error, Node};

use crate::datatype::{is_xml_space, parse_boolean};
use crate::diagnostic::{Problem, Span};
use crate::suggest::choose_from;
use crate::text::nfc;

// The parser takes quadratic time in both.
const MAX_ATTRIBUTES: usize = 256;
const MAX_PREFIXES: usize = 128;

/// Every version and committee draft has a namespace under this.
pub(super) const XACML: &str = "urn:oasis:names:tc:xacml:";

pub(super) struct XmlFile<'a> {
    document: Document<'a>,
    line_ends: Vec<usize>,
}

impl<'a> XmlFile<'a> {
    pub(super) fn parse(text: &'a str) -> Result<Self, Problem> {
        check_breadth(text)?;
        let file = Self {
            document: Document::parse(text).map_err(|error| malformed(&error, text))?,
            line_ends: text.match_indices('\n').map(|(at, _)| at).collect(),
        };
        file.root().check_namespace()?;
        Ok(file)
    }

    pub(super) fn root(&self) -> Element<'_> {
        Element {
            node: self.document.root_element(),
            line_ends: &self.line_ends,
        }
    }
}

/// Counts what looks like an attribute or a prefix, and so may count too many but never too few.
fn check_breadth(text: &str) -> Result<(), Problem> {
    let too_many = |at, what: String| {
        Err(Problem::new(Span::new(at, at + 1), what).help("remove those that are not needed"))
    };
    let mut attributes = 0;
    for (at, mark) in text.match_indices(['<', '=']) {
        let rest = text[at + 1..].trim_start_matches(is_xml_space);
        attributes = match mark {
            "<" => 0,
            _ => attributes + usize::from(rest.starts_with(['"', '\''])),
        };
        if attributes > MAX_ATTRIBUTES {
            return too_many(
                at,
                format!("an element has over {MAX_ATTRIBUTES} attributes"),
            );
        }
    }
    let mut prefixes = HashSet::new();
    for (at, mark) in text.match_indices("xmlns:") {
        prefixes.insert(text[at + mark.len()..].split(['=', ':']).next());
        if prefixes.len() > MAX_PREFIXES {
            return too_many(
                at,
                format!("there are over {MAX_PREFIXES} namespace prefixes"),
            );
        }
    }
    Ok(())
}

fn malformed(error: &Error, text: &str) -> Problem {
    let position = error.pos();
    let offset = match error {
        Error::DtdDetected => {
            let at = text.find("<!DOCTYPE").unwrap_or(0);
            let span = Span::new(at, at + "<!DOCTYPE".len());
            return Problem::new(
                span,
                "a DOCTYPE, and the entities it declares, are not accepted",
            )
            .help("remove it, and write out the text of each entity where it is used");
        }
        Error::UnexpectedEndOfStream | Error::UnclosedRootNode => text.trim_end().len(),
        _ => {
            let lines = text.split_inclusive('\n').take(position.row as usize - 1);
            let start: usize = lines.map(str::len).sum();
            let before = text[start..].chars().take(position.col as usize - 1);
            start + before.map(char::len_utf8).sum::<usize>()
        }
    };
    let cause = error.to_string().replace(&format!(" at {position}"), "");
    let help = match error {
        Error::UnexpectedDeclaration(_) => "a file has one `<?xml`, at its start",
        _ => "check that every tag is closed, and that text has `&amp;` for `&` and `&lt;` for `<`",
    };
    Problem::new(Span::new(offset, offset), format!("malformed XML: {cause}")).help(help)
}

#[derive(Clone, Copy)]
pub(super) struct Element<'a> {
    node: Node<'a, 'a>,
    line_ends: &'a [usize],
}

impl<'a> Element<'a> {
    pub(super) fn name(self) -> &'a str {
        self.node.tag_name().name()
    }

    pub(super) fn is_xacml_2(self) -> bool {
        let namespace = self.node.tag_name().namespace().unwrap_or_default();
        (namespace.strip_prefix(XACML)).is_some_and(|rest| rest.starts_with("2.0"))
    }

    /// Handwritten files often have no namespace at all.
    fn check_namespace(self) -> Result<Self, Problem> {
        match self.node.tag_name().namespace() {
            Some(namespace) if !namespace.is_empty() && !namespace.starts_with(XACML) => {
                let message = format!("`{}` is in `{namespace}`, which is not XACML", self.name());
                let help = format!("XACML 3.0 is in `{XACML}3.0:core:schema:wd-17`");
                Err(self.problem(message).help(help))
            }
            _ => Ok(self),
        }
    }

    /// The child elements but descriptions, which must all have one of these names.
    pub(super) fn children(self, allowed: &[&str]) -> Result<Vec<Self>, Problem> {
        let elements = self.node.children().filter(Node::is_element);
        elements
            .map(|node| Self { node, ..self })
            .filter(|child| child.name() != "Description")
            .map(|child| {
                if allowed.contains(&child.name()) {
                    child.check_namespace()
                } else {
                    Err(child.misplaced(self, allowed))
                }
            })
            .collect()
    }

    /// For a list that would otherwise be true or false by accident.
    pub(super) fn some_children(self, allowed: &[&str]) -> Result<Vec<Self>, Problem> {
        let children = self.children(allowed)?;
        if children.is_empty() {
            let help = format!("put `{}` in it, or remove it", allowed[0]);
            return Err(self
                .problem(format!("`{}` is empty", self.name()))
                .help(help));
        }
        Ok(children)
    }

    pub(super) fn only_child(self, allowed: &[&str]) -> Result<Self, Problem> {
        let children = self.some_children(allowed)?;
        match children.get(1) {
            None => Ok(children[0]),
            Some(extra) => Err(extra
                .problem(format!("`{}` takes a single expression", self.name()))
                .help("join them with an `Apply` of a function such as `and`")),
        }
    }

    fn misplaced(self, parent: Self, allowed: &[&str]) -> Problem {
        let name = self.name();
        let instead = match name {
            "AttributeSelector" => "XPath is not evaluated; use an attribute designator",
            "PolicyIssuer" => "policies cannot be delegated; have the owner sign this one",
            "MultiRequests" => "ask for one decision at a time",
            _ => {
                let help = match allowed {
                    [] => "remove it".to_owned(),
                    _ => choose_from(name, allowed),
                };
                let message = format!("`{name}` does not belong in `{}`", parent.name());
                return self.problem(message).help(help);
            }
        };
        self.problem(format!("`{name}` is not supported"))
            .help(instead)
    }

    pub(super) fn has_elements(self) -> bool {
        self.node.first_element_child().is_some()
    }

    /// Its one child element, which may be of any vocabulary.
    pub(super) fn only_content(self) -> Option<Self> {
        let node = self.node.first_element_child()?;
        let is_alone = node.next_sibling_element().is_none() && self.text().trim().is_empty();
        is_alone.then_some(Self { node, ..self })
    }

    /// All of the element's own text, though comments divide it.
    pub(super) fn text(self) -> String {
        let pieces = self.node.children().filter(Node::is_text);
        pieces.filter_map(|piece| piece.text()).collect()
    }

    pub(super) fn attribute(self, name: &str) -> Option<&'a str> {
        // Asked for by name alone, the parser would also find `other:name`.
        let mut attributes = self.node.attributes();
        let found = attributes.find(|found| found.name() == name && found.namespace().is_none())?;
        Some(found.value().trim_matches(is_xml_space))
    }

    pub(super) fn attribute_values(self) -> impl Iterator<Item = &'a str> {
        self.node.attributes().map(|attribute| attribute.value())
    }

    pub(super) fn required(self, name: &str) -> Result<&'a str, Problem> {
        self.attribute(name).ok_or_else(|| {
            self.problem(format!("`{}` has no `{name}`", self.name()))
                .help(format!("add {name}=\"...\""))
        })
    }

    /// An attribute that is compared with names from elsewhere.
    pub(super) fn identifier(self, name: &str) -> Result<Arc<str>, Problem> {
        Ok(nfc(self.required(name)?).into())
    }

    pub(super) fn optional_identifier(self, name: &str) -> Option<Arc<str>> {
        Some(nfc(self.attribute(name)?).into())
    }

    /// False if absent.
    pub(super) fn flag(self, name: &str) -> Result<bool, Problem> {
        let written = self.attribute(name).unwrap_or("false");
        parse_boolean(written).ok_or_else(|| {
            self.problem_in(name, format!("`{name}` cannot be `{written}`"))
                .help("write `true` or `false`")
        })
    }

    /// For elements on which a misspelt attribute would silently change the meaning.
    pub(super) fn check_attributes(self, allowed: &[&str]) -> Result<(), Problem> {
        let mut own = self.node.attributes().filter(|a| a.namespace().is_none());
        match own.find(|attribute| !allowed.contains(&attribute.name())) {
            None => Ok(()),
            Some(unknown) => {
                let name = unknown.name();
                let message = format!("`{}` has no attribute `{name}`", self.name());
                Err(self
                    .problem_in(name, message)
                    .help(choose_from(name, allowed)))
            }
        }
    }

    pub(super) fn line(self) -> usize {
        let start = self.node.range().start;
        self.line_ends.partition_point(|&end| end < start) + 1
    }

    /// The text of the whole file.
    pub(super) fn source(self) -> &'a str {
        self.node.document().input_text()
    }

    pub(super) fn span(self) -> Span {
        let range = self.node.range();
        Span::new(range.start, range.end)
    }

    pub(super) fn problem(self, message: impl Into<String>) -> Problem {
        Problem::new(self.span(), message)
    }

    /// Of an attribute, if the element has it.
    pub(super) fn span_of(self, attribute: &str) -> Span {
        let found = self.node.attribute_node(attribute);
        let range = found.map_or(self.node.range(), |found| found.range());
        Span::new(range.start, range.end)
    }

    pub(super) fn problem_in(self, attribute: &str, message: impl Into<String>) -> Problem {
        Problem::new(self.span_of(attribute), message)
    }
}

/// The child with one of these names, of which there may not be two.
pub(super) fn at_most_one<'a>(
    children: &[Element<'a>],
    names: &[&str],
) -> Result<Option<Element<'a>>, Problem> {
    let mut found = children
        .iter()
        .filter(|child| names.contains(&child.name()));
    match (found.next(), found.next()) {
        (first, None) => Ok(first.copied()),
        (_, Some(second)) => Err(second
            .problem(format!("there is more than one `{}`", second.name()))
            .help("merge them")),
    }
}
