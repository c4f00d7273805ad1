//! A parsed XPath.

use phera_policy::view::Name;

use super::axis::Axis;
use super::functions::Function;

pub(super) enum Expr {
    Number(f64),
    Text(String),
    /// The document node.
    Root,
    /// The context node.
    Here,
    Path(Box<Expr>, Vec<Step>),
    /// Nodes, and predicates that count them in document order.
    Filter(Box<Expr>, Vec<Expr>),
    Union(Vec<Expr>),
    /// Operators of one precedence, applied from the left. Flat, so that only brackets add depth.
    Chain(Box<Expr>, Vec<(Operator, Expr)>),
    Call(Function, Vec<Expr>),
}

impl Expr {
    /// There are no variables, so this is known without a document.
    pub(super) fn gives_nodes(&self) -> bool {
        matches!(
            self,
            Self::Root | Self::Here | Self::Path(..) | Self::Filter(..) | Self::Union(_)
        )
    }
}

pub(super) struct Step {
    pub(super) axis: Axis,
    pub(super) test: Test,
    pub(super) predicates: Vec<Expr>,
}

pub(super) enum Test {
    AnyNode,
    Text,
    AnyName,
    Namespace(String),
    Name(Name),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Operator {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
}
