//! The `view` block: which parts of a document are hidden from a reader.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::model::Expr;
use crate::request::Request;
use crate::text::printable;

/// What the prefix `xml` always stands for.
pub const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";

/// The rules of one `view` block. Cheap to clone.
#[derive(Clone, Debug)]
pub struct View(Arc<Contents>);

#[derive(Debug, Default)]
pub(crate) struct Contents {
    /// Each target is hidden unless its condition is false.
    pub(crate) rules: Vec<(Target, Expr)>,
    pub(crate) required_schemas: Vec<String>,
    pub(crate) requires_valid: bool,
}

/// What one rule hides.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Target {
    /// Elements of this name, or of its substitution group.
    Element(Name),
    Attribute(Name),
    /// Elements and attributes of this type, or of one derived from it.
    Type(Name),
    Path {
        xpath: String,
        /// The prefixes that it uses. The empty one is for elements that are named without any.
        namespaces: BTreeMap<String, String>,
    },
}

/// An expanded name, in NFC.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Name {
    /// Empty for none.
    pub namespace: String,
    pub local: String,
}

impl View {
    pub(crate) fn new(contents: Contents) -> Self {
        Self(Arc::new(contents))
    }

    /// Those of all rules, in the order of the source.
    pub fn targets(&self) -> impl Iterator<Item = &Target> {
        self.0.rules.iter().map(|(target, _)| target)
    }

    /// Each target, with the condition that must be false for it to be shown.
    pub(crate) fn rules(&self) -> &[(Target, Expr)] {
        &self.0.rules
    }

    /// What is hidden from this request, sorted and each once. A condition that is unknown hides,
    /// and so does one that would if the subject had activated all its roles.
    pub fn hidden(&self, request: &Request) -> Vec<Target> {
        let requests = [Some(*request), request.with_all_roles()];
        let hides = |condition: &Expr| {
            let mut requests = requests.iter().flatten();
            requests.any(|request| condition.truth(request) != Ok(false))
        };
        let rules = self
            .0
            .rules
            .iter()
            .filter(|(_, condition)| hides(condition));
        let targets: BTreeSet<_> = rules.map(|(target, _)| target).collect();
        targets.into_iter().cloned().collect()
    }

    /// The owner's other schemas that a view must be valid against.
    pub fn required_schemas(&self) -> &[String] {
        &self.0.required_schemas
    }

    /// Whether a view must still be valid against the document's own schema.
    pub fn requires_valid(&self) -> bool {
        self.0.requires_valid
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Element(name) => write!(f, "element {name}"),
            Self::Attribute(name) => write!(f, "attribute {name}"),
            Self::Type(name) => write!(f, "type {name}"),
            Self::Path { xpath, .. } => write!(f, "path \"{}\"", printable(xpath)),
        }
    }
}

/// As `{namespace}local`, or just `local`.
impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.namespace.is_empty() {
            write!(f, "{{{}}}", printable(&self.namespace))?;
        }
        f.write_str(&printable(&self.local))
    }
}

/// Whether a character may stand in an XML name, other than as the colon after its prefix.
pub fn is_name_character(character: char) -> bool {
    matches!(character,
        'a'..='z' | 'A'..='Z' | '0'..='9' | '_' | '-' | '.' | '\u{B7}'
        | '\u{C0}'..='\u{D6}' | '\u{D8}'..='\u{F6}' | '\u{F8}'..='\u{37D}' | '\u{37F}'..='\u{1FFF}'
        | '\u{200C}' | '\u{200D}' | '\u{203F}' | '\u{2040}' | '\u{2070}'..='\u{218F}'
        | '\u{2C00}'..='\u{2FEF}' | '\u{3001}'..='\u{D7FF}' | '\u{F900}'..='\u{FDCF}'
        | '\u{FDF0}'..='\u{FFFD}' | '\u{10000}'..='\u{EFFFF}')
}

/// The name at the start of a text, up to any colon. Empty if there is none.
pub fn leading_name(text: &str) -> &str {
    if text.starts_with(|c: char| c.is_ascii_digit() || c == '-' || c == '.') {
        return "";
    }
    text.split(|c| !is_name_character(c)).next().unwrap_or("")
}

/// The names that stand before a single colon in a text: all that could be prefixes.
pub fn prefixes_in(text: &str) -> impl Iterator<Item = &str> {
    let colons = text.match_indices(':').map(|(at, _)| text.split_at(at));
    let single = colons.filter(|(_, after)| !after.starts_with("::"));
    single.filter_map(|(before, _)| {
        let word = before.rsplit(|c| !is_name_character(c)).next()?;
        let name = word.trim_start_matches(|c: char| c.is_ascii_digit() || c == '-' || c == '.');
        (!name.is_empty()).then_some(name)
    })
}
