//! XPath 1.0, for paths to nodes that a view can leave out.
//!
//! It is written here because a path that misses a node leaks it, and one from a peer must not run
//! for ever: comparisons follow the standard exactly, and all work is paid for from a budget.

mod axis;
mod calls;
mod evaluate;
mod functions;
mod lexer;
mod parser;
mod syntax;
mod value;

use std::collections::BTreeMap;

use phera_policy::view::{Name, Target};
use phera_wire::Result;

use self::evaluate::Evaluator;
use self::syntax::Expr;
use super::fault;
use super::tree::{NodeId, Tree};

pub(super) struct XPath {
    expr: Expr,
    /// The elements and attributes that it names.
    pub(super) names: Vec<Target>,
    /// Its tests such as `p:*`, as names whose local part is `*`.
    pub(super) wildcards: Vec<Target>,
    /// Names that match in any namespace, and wildcards with a second namespace that they match.
    loose: Vec<(Name, String)>,
}

impl XPath {
    /// The empty prefix, if it is given, is that of elements that are named without one.
    pub(super) fn parse(text: &str, namespaces: &BTreeMap<String, String>) -> Result<Self> {
        parser::parse(text, namespaces)
    }

    /// Makes one of its names match in any namespace, or one of its wildcards in `other` too.
    pub(super) fn loosen(&mut self, name: &Name, other: &str) {
        self.loose.push((name.clone(), other.to_owned()));
    }

    /// A relative path starts at the document node.
    pub(super) fn select(&self, tree: &Tree, view: &mut Budget) -> Result<Vec<NodeId>> {
        let allowed = Budget::for_path(tree).0.min(view.0);
        let mut evaluator = Evaluator {
            tree,
            loose: &self.loose,
            budget: Budget(allowed),
        };
        let selected = evaluator.select(&self.expr);
        view.0 -= allowed - evaluator.budget.0;
        selected
    }
}

/// Steps that are left. A step is one node visited, one byte made or eight bytes read.
pub(super) struct Budget(usize);

impl Budget {
    /// For all of a view's paths together. It is some seconds of work.
    pub(super) fn for_view() -> Self {
        Self(500_000_000)
    }

    /// Enough to go through a document many times, or to compare all pairs in a small one.
    fn for_path(tree: &Tree) -> Self {
        Self(20_000_000 + 64 * tree.nodes.len() + 4 * tree.value_bytes())
    }

    fn spend(&mut self, steps: usize) -> Result<()> {
        self.0 = self.0.checked_sub(steps).ok_or_else(|| {
            fault(
                "this path takes too much work on this document; avoid `//` and `/` within `[...]`",
            )
        })?;
        Ok(())
    }
}
