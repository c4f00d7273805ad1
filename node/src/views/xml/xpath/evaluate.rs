//! Evaluates a parsed XPath on a tree.

use std::borrow::Cow;

use phera_policy::nfc;
use phera_policy::view::Name;
use phera_wire::Result;

use super::Budget;
use super::axis::Axis;
use super::syntax::{Expr, Operator, Step, Test};
use super::value::Value;
use crate::views::xml::is_space;
use crate::views::xml::tree::{DOCUMENT, NodeId, NodeKind, Tree};

#[derive(Clone, Copy)]
pub(super) struct Context {
    pub(super) node: NodeId,
    pub(super) position: usize,
    pub(super) size: usize,
}

pub(super) struct Evaluator<'a> {
    pub(super) tree: &'a Tree,
    pub(super) loose: &'a [(Name, String)],
    pub(super) budget: Budget,
}

impl<'a> Evaluator<'a> {
    pub(super) fn select(&mut self, expr: &'a Expr) -> Result<Vec<NodeId>> {
        let start = Context {
            node: DOCUMENT,
            position: 1,
            size: 1,
        };
        self.nodes(expr, start)
    }

    /// The parser has made sure that the expression gives nodes.
    pub(super) fn nodes(&mut self, expr: &'a Expr, at: Context) -> Result<Vec<NodeId>> {
        match self.value(expr, at)? {
            Value::Nodes(nodes) => Ok(nodes),
            _ => Ok(Vec::new()),
        }
    }

    pub(super) fn value(&mut self, expr: &'a Expr, at: Context) -> Result<Value<'a>> {
        self.budget.spend(1)?;
        Ok(match expr {
            Expr::Number(number) => Value::Number(*number),
            Expr::Text(text) => Value::Text(text.into()),
            Expr::Root => Value::Nodes(vec![DOCUMENT]),
            Expr::Here => Value::Nodes(vec![at.node]),
            Expr::Path(start, steps) => {
                let start = self.nodes(start, at)?;
                Value::Nodes(
                    steps
                        .iter()
                        .try_fold(start, |from, step| self.step(&from, step))?,
                )
            }
            Expr::Filter(all, predicates) => {
                let mut nodes = self.nodes(all, at)?;
                self.filter(&mut nodes, predicates)?;
                Value::Nodes(nodes)
            }
            Expr::Union(sides) => {
                let mut nodes = Vec::new();
                for side in sides {
                    nodes.extend(self.nodes(side, at)?);
                    self.put_in_order(&mut nodes)?;
                }
                Value::Nodes(nodes)
            }
            Expr::Chain(first, rest) => {
                let mut value = self.value(first, at)?;
                for (operator, right) in rest {
                    value = self.apply(value, *operator, right, at)?;
                }
                value
            }
            Expr::Call(function, arguments) => self.call(*function, arguments, at)?,
        })
    }

    fn step(&mut self, from: &[NodeId], step: &'a Step) -> Result<Vec<NodeId>> {
        let (tree, loose) = (self.tree, self.loose);
        // This is what keeps `following-sibling::a[1]` from being quadratic.
        let needed = match step.predicates.first() {
            Some(Expr::Number(position)) => *position as usize,
            _ => usize::MAX,
        };
        let (mut all, mut found) = (Vec::new(), Vec::new());
        self.budget.spend(1)?;
        for &node in from {
            let work = step.axis.walk(tree, node, |id| {
                if passes(tree, id, step, loose) {
                    found.push(id);
                }
                found.len() < needed
            });
            self.budget.spend(work)?;
            self.filter(&mut found, &step.predicates)?;
            all.append(&mut found);
            if all.len() > 2 * tree.nodes.len() {
                self.put_in_order(&mut all)?;
            }
        }
        self.put_in_order(&mut all)?;
        Ok(all)
    }

    fn put_in_order(&mut self, nodes: &mut Vec<NodeId>) -> Result<()> {
        nodes.sort();
        nodes.dedup();
        self.budget.spend(nodes.len())
    }

    fn filter(&mut self, nodes: &mut Vec<NodeId>, predicates: &'a [Expr]) -> Result<()> {
        for predicate in predicates {
            let (size, mut kept) = (nodes.len(), 0);
            if size == 0 {
                break;
            }
            for position in 1..=size {
                let node = nodes[position - 1];
                let holds = match self.value(
                    predicate,
                    Context {
                        node,
                        position,
                        size,
                    },
                )? {
                    Value::Number(wanted) => wanted == position as f64,
                    other => other.is_true(),
                };
                nodes[kept] = node;
                kept += usize::from(holds);
            }
            nodes.truncate(kept);
        }
        Ok(())
    }

    fn apply(
        &mut self,
        left: Value<'a>,
        operator: Operator,
        right: &'a Expr,
        at: Context,
    ) -> Result<Value<'a>> {
        let arithmetic: fn(f64, f64) -> f64 = match operator {
            Operator::Or => {
                return Ok(Value::Bool(
                    left.is_true() || self.value(right, at)?.is_true(),
                ));
            }
            Operator::And => {
                return Ok(Value::Bool(
                    left.is_true() && self.value(right, at)?.is_true(),
                ));
            }
            Operator::Add => |a, b| a + b,
            Operator::Subtract => |a, b| a - b,
            Operator::Multiply => |a, b| a * b,
            Operator::Divide => |a, b| a / b,
            Operator::Modulo => |a, b| a % b,
            comparison => {
                let right = self.value(right, at)?;
                return self.compare(&left, comparison, &right).map(Value::Bool);
            }
        };
        let right = self.value(right, at)?;
        Ok(Value::Number(arithmetic(
            self.number(&left)?,
            self.number(&right)?,
        )))
    }

    /// A set of nodes compares as any of its members does (XPath 1.0, section 3.4).
    fn compare(&mut self, left: &Value, how: Operator, right: &Value) -> Result<bool> {
        use Value::{Bool, Nodes, Text};
        self.budget.spend(1)?;
        let is_equality = matches!(how, Operator::Equal | Operator::NotEqual);
        let equal_is = |equal: bool| Ok(equal == (how == Operator::Equal));
        match (left, right) {
            (Bool(_), _) | (_, Bool(_)) if is_equality => {
                equal_is(left.is_true() == right.is_true())
            }
            (Nodes(_), Bool(_)) | (Bool(_), Nodes(_)) => {
                self.compare(&Bool(left.is_true()), how, &Bool(right.is_true()))
            }
            (Nodes(nodes), _) => self.any(nodes, |this, member| this.compare(member, how, right)),
            (_, Nodes(nodes)) => self.any(nodes, |this, member| this.compare(left, how, member)),
            (Text(left), Text(right)) if is_equality => {
                self.budget.spend(left.len().min(right.len()) / 8)?;
                equal_is(left == right)
            }
            _ => {
                let (left, right) = (self.number(left)?, self.number(right)?);
                match how {
                    Operator::Less => Ok(left < right),
                    Operator::AtMost => Ok(left <= right),
                    Operator::Greater => Ok(left > right),
                    Operator::AtLeast => Ok(left >= right),
                    _ => equal_is(left == right),
                }
            }
        }
    }

    fn any(
        &mut self,
        nodes: &[NodeId],
        mut test: impl FnMut(&mut Self, &Value) -> Result<bool>,
    ) -> Result<bool> {
        for &node in nodes {
            let member = Value::Text(self.text_of(node)?);
            if test(self, &member)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// In NFC, as the path is, so that a decomposed accent does not escape a rule.
    pub(super) fn text_of(&mut self, node: NodeId) -> Result<Cow<'a, str>> {
        let text = self.tree.value(node);
        self.budget
            .spend(1 + text.len() / if text.is_ascii() { 8 } else { 1 })?;
        Ok(nfc(text))
    }

    pub(super) fn text(&mut self, value: Value<'a>) -> Result<Cow<'a, str>> {
        Ok(match value {
            Value::Nodes(nodes) => nodes
                .first()
                .map_or(Ok("".into()), |&id| self.text_of(id))?,
            Value::Text(text) => text,
            Value::Bool(truth) => truth.to_string().into(),
            // Adding zero drops the sign of a negative one.
            Value::Number(number) => (number + 0.0).to_string().replace("inf", "Infinity").into(),
        })
    }

    pub(super) fn number(&mut self, value: &Value) -> Result<f64> {
        match value {
            Value::Nodes(nodes) => match nodes.first() {
                Some(&first) => self
                    .text_of(first)
                    .and_then(|text| self.number(&Value::Text(text))),
                None => Ok(f64::NAN),
            },
            Value::Text(text) => self
                .budget
                .spend(text.len() / 8)
                .map(|()| parse_number(text)),
            Value::Number(number) => Ok(*number),
            Value::Bool(truth) => Ok(f64::from(*truth)),
        }
    }
}

/// Also reads `+1`, `1e3` and `INF`: a schema takes them for numbers, so `> 100` must as well.
fn parse_number(text: &str) -> f64 {
    let text = text.trim_matches(is_space);
    let is_word = text.ends_with(char::is_alphabetic) && !text.ends_with("INF");
    text.parse().ok().filter(|_| !is_word).unwrap_or(f64::NAN)
}

fn passes(tree: &Tree, id: NodeId, step: &Step, loose: &[(Name, String)]) -> bool {
    let kind = tree.node(id).kind;
    let is_named = kind == NodeKind::Element || step.axis == Axis::Attribute;
    match &step.test {
        Test::AnyNode => true,
        Test::Text => kind == NodeKind::Text,
        Test::AnyName => is_named,
        Test::Namespace(namespace) => {
            let own = &tree.name(id).expanded.namespace;
            let admits = |(name, other): &(Name, String)| {
                name.local == "*" && name.namespace == *namespace && other == own
            };
            is_named && (own == namespace || loose.iter().any(admits))
        }
        Test::Name(name) => {
            let own = &tree.name(id).expanded;
            let is_loose = || loose.iter().any(|(loose, _)| loose == name);
            is_named && own.local == name.local && (own.namespace == name.namespace || is_loose())
        }
    }
}
