//! A parsed XPath.

use phera_policy::closest;
use phera_policy::view::Name;
use phera_wire::Result;

use super::axis::Axis;
use super::functions::{FUNCTIONS, Function};
use crate::views::xml::fault;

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
    /// A call of a function. It checks the arguments, so that evaluating can rely on them.
    pub(super) fn call(name: &str, mut arguments: Vec<Self>) -> Result<Self> {
        let Some((_, arity, function)) = FUNCTIONS.into_iter().find(|known| known.0 == name) else {
            let help = match closest(name, FUNCTIONS.map(|known| known.0)) {
                Some(meant) => format!("did you mean `{meant}`?"),
                None => "use those of XPath 1.0, but for `id`".to_owned(),
            };
            return Err(fault(format_args!("unknown function `{name}`; {help}")));
        };
        let takes_nodes = matches!(
            function,
            Function::Count | Function::Sum | Function::OfName(_)
        );
        if !arity.contains(&arguments.len())
            || takes_nodes && !arguments.iter().all(Self::gives_nodes)
        {
            return Err(fault(format_args!(
                "`{name}` does not take these arguments"
            )));
        }
        if arguments.is_empty() && arity.contains(&1) {
            arguments.push(Self::Here);
        }
        Ok(Self::Call(function, arguments))
    }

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
