//! What an XPath expression evaluates to.

use std::borrow::Cow;

use crate::views::xml::tree::NodeId;

pub(super) enum Value<'a> {
    /// In document order, each once.
    Nodes(Vec<NodeId>),
    Text(Cow<'a, str>),
    Number(f64),
    Bool(bool),
}

impl Value<'_> {
    pub(super) fn is_true(&self) -> bool {
        match self {
            Self::Nodes(nodes) => !nodes.is_empty(),
            Self::Text(text) => !text.is_empty(),
            Self::Number(number) => *number != 0.0 && !number.is_nan(),
            Self::Bool(truth) => *truth,
        }
    }
}
