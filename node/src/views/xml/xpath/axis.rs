//! The directions in which a step can go.

use std::iter::{once, successors};

use crate::views::xml::tree::{DOCUMENT, NodeId, NodeKind, Tree};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Axis {
    Itself,
    Attribute,
    Child,
    Descendant,
    DescendantOrSelf,
    Parent,
    Ancestor,
    AncestorOrSelf,
    FollowingSibling,
    PrecedingSibling,
    Following,
    Preceding,
}

impl Axis {
    pub(super) fn named(name: &str) -> Option<Self> {
        Some(match name {
            "self" => Self::Itself,
            "attribute" => Self::Attribute,
            "child" => Self::Child,
            "descendant" => Self::Descendant,
            "descendant-or-self" => Self::DescendantOrSelf,
            "parent" => Self::Parent,
            "ancestor" => Self::Ancestor,
            "ancestor-or-self" => Self::AncestorOrSelf,
            "following-sibling" => Self::FollowingSibling,
            "preceding-sibling" => Self::PrecedingSibling,
            "following" => Self::Following,
            "preceding" => Self::Preceding,
            _ => return None,
        })
    }

    /// Offers the nodes of the axis, the nearest first, for as long as `visit` returns true. The
    /// result is how many were looked at, those passed over included.
    pub(super) fn walk(
        self,
        tree: &Tree,
        from: NodeId,
        mut visit: impl FnMut(NodeId) -> bool,
    ) -> usize {
        let mut work = 1;
        let mut along = |nodes: &mut dyn Iterator<Item = NodeId>| {
            for id in nodes {
                work += 1;
                if self.admits(tree, from, id) && !visit(id) {
                    break;
                }
            }
        };
        let node = tree.node(from);
        let parent = |&id: &NodeId| (id != DOCUMENT).then(|| tree.node(id).parent);
        let previous =
            |&id: &NodeId| Some(tree.node(id).previous_sibling).filter(|&id| id != DOCUMENT);
        match self {
            Self::Itself => along(&mut once(from)),
            Self::Attribute => {
                along(&mut (from + 1..node.end).take_while(|&id| !tree.is_content(id)))
            }
            Self::Child => along(&mut tree.siblings_from(from + 1, from)),
            Self::Descendant => along(&mut (from + 1..node.end)),
            Self::DescendantOrSelf => along(&mut (from..node.end)),
            Self::Parent => along(&mut parent(&from).into_iter()),
            Self::Ancestor => along(&mut successors(parent(&from), parent)),
            Self::AncestorOrSelf => along(&mut successors(Some(from), parent)),
            Self::FollowingSibling if !tree.is_content(from) => {}
            Self::FollowingSibling => along(&mut tree.siblings_from(node.end, node.parent)),
            Self::PrecedingSibling => along(&mut successors(previous(&from), previous)),
            Self::Following => along(&mut (node.end..tree.node(DOCUMENT).end)),
            Self::Preceding => along(&mut (DOCUMENT..from).rev()),
        }
        work
    }

    fn admits(self, tree: &Tree, from: NodeId, id: NodeId) -> bool {
        match self {
            Self::Itself | Self::Parent | Self::Ancestor | Self::AncestorOrSelf => true,
            Self::Attribute => tree.node(id).kind == NodeKind::Attribute,
            Self::Preceding => tree.is_content(id) && tree.node(id).end <= from,
            _ => tree.is_content(id) || id == from,
        }
    }
}
