//! A document as one array of nodes in document order, so that nothing needs to recurse.
//!
//! An element is followed by its namespace declarations, its attributes and then its content.

use std::collections::HashMap;
use std::ops::Range;

use phera_policy::nfc;
use phera_policy::view::Name;

pub(super) type NodeId = u32;

/// The document node, which also stands for no node at all.
pub(super) const DOCUMENT: NodeId = 0;
pub(super) const ROOT_ELEMENT: NodeId = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum NodeKind {
    #[default]
    Document,
    Element,
    /// A namespace declaration. Its name has the prefix and the namespace, and no local part.
    Declaration,
    Attribute,
    Text,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Node {
    pub(super) kind: NodeKind,
    pub(super) is_hidden: bool,
    /// The schema gave it no type, because a wildcard let it in, or could have given it another.
    pub(super) is_untyped: bool,
    /// Its value may name something in the default namespace.
    pub(super) holds_qname: bool,
    /// A text from which a comment or a processing instruction was dropped.
    pub(super) is_joined: bool,
    pub(super) name: u32,
    pub(super) parent: NodeId,
    pub(super) previous_sibling: NodeId,
    /// The first node that is not within it.
    pub(super) end: NodeId,
    /// Where an element starts in the source.
    pub(super) offset: u32,
    value: Range<u32>,
}

/// A name as it is written, and as rules see it.
#[derive(Debug, Default)]
pub(super) struct WrittenName {
    pub(super) prefix: String,
    pub(super) local: String,
    pub(super) namespace: String,
    pub(super) expanded: Name,
}

#[derive(Debug)]
pub(super) struct Tree {
    pub(super) nodes: Vec<Node>,
    pub(super) names: Vec<WrittenName>,
    /// Whether the source had comments, processing instructions or a DOCTYPE. None are kept.
    pub(super) had_asides: bool,
    /// All text nodes in a row, so that the value of an element is one slice.
    text: String,
    attribute_values: String,
}

impl Tree {
    pub(super) fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id as usize]
    }

    pub(super) fn name(&self, id: NodeId) -> &WrittenName {
        &self.names[self.node(id).name as usize]
    }

    /// For an element, all the text within it.
    pub(super) fn value(&self, id: NodeId) -> &str {
        let node = self.node(id);
        let range = node.value.start as usize..node.value.end as usize;
        match node.kind {
            NodeKind::Attribute => &self.attribute_values[range],
            _ => &self.text[range],
        }
    }

    pub(super) fn value_bytes(&self) -> usize {
        self.text.len() + self.attribute_values.len()
    }

    /// Whether it is an element or a text, and so can be a child.
    pub(super) fn is_content(&self, id: NodeId) -> bool {
        matches!(self.node(id).kind, NodeKind::Element | NodeKind::Text)
    }

    /// The declarations and attributes of an element.
    pub(super) fn tag(&self, id: NodeId) -> Range<NodeId> {
        let end = self.node(id).end;
        id + 1..(id + 1..end).find(|&at| self.is_content(at)).unwrap_or(end)
    }

    pub(super) fn children(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        self.siblings_from(self.tag(id).end, id)
    }

    /// The children of `parent`, starting with `first`.
    pub(super) fn siblings_from(
        &self,
        first: NodeId,
        parent: NodeId,
    ) -> impl Iterator<Item = NodeId> {
        let end = self.node(parent).end;
        let within = move |id: NodeId| (id < end).then_some(id);
        std::iter::successors(within(first), move |&id| within(self.node(id).end))
    }

    /// The value of an attribute that is in no namespace.
    pub(super) fn attribute(&self, element: NodeId, local: &str) -> Option<&str> {
        let is_wanted = |name: &WrittenName| name.local == local && name.prefix.is_empty();
        let found = self.tag(element).find(|&id| is_wanted(self.name(id)));
        found.map(|id| self.value(id))
    }
}

/// Takes nodes in document order. The reader's limits keep every number within 32 bits.
pub(super) struct Builder {
    pub(super) tree: Tree,
    name_ids: HashMap<String, u32>,
    key: String,
    pub(super) open: NodeId,
    last_child: NodeId,
    follows_aside: bool,
}

impl Builder {
    pub(super) fn new() -> Self {
        Self {
            tree: Tree {
                nodes: vec![Node::default()],
                names: vec![WrittenName::default()],
                had_asides: false,
                text: String::new(),
                attribute_values: String::new(),
            },
            name_ids: HashMap::new(),
            key: String::new(),
            open: DOCUMENT,
            last_child: DOCUMENT,
            follows_aside: false,
        }
    }

    pub(super) fn name(&mut self, prefix: &str, local: &str, namespace: &str) -> u32 {
        self.key.clear();
        self.key.extend([prefix, ":", local, " ", namespace]);
        if let Some(&id) = self.name_ids.get(&self.key) {
            return id;
        }
        let id = self.tree.names.len() as u32;
        self.name_ids.insert(self.key.clone(), id);
        self.tree.names.push(WrittenName {
            prefix: prefix.into(),
            local: local.into(),
            namespace: namespace.into(),
            expanded: Name {
                namespace: nfc(namespace).into(),
                local: nfc(local).into(),
            },
        });
        id
    }

    pub(super) fn open_element(&mut self, name: u32) -> &mut Node {
        let (id, at) = (self.tree.nodes.len() as NodeId, self.tree.text.len());
        self.push(NodeKind::Element, name, at..at);
        (self.open, self.last_child) = (id, DOCUMENT);
        &mut self.tree.nodes[id as usize]
    }

    pub(super) fn declare(&mut self, name: u32) {
        self.push(NodeKind::Declaration, name, 0..0);
    }

    pub(super) fn attribute(&mut self, name: u32, value: &str) -> (&mut Node, &Name) {
        let start = self.tree.attribute_values.len();
        self.tree.attribute_values.push_str(value);
        let id = self.tree.nodes.len();
        self.push(NodeKind::Attribute, name, start..start + value.len());
        (
            &mut self.tree.nodes[id],
            &self.tree.names[name as usize].expanded,
        )
    }

    /// Text that follows text joins it, whether CDATA or a comment came between.
    pub(super) fn text(&mut self, text: &str) {
        let start = self.tree.text.len();
        self.tree.text.push_str(text);
        let last = &mut self.tree.nodes[self.last_child as usize];
        if last.kind == NodeKind::Text {
            last.value.end += text.len() as u32;
            last.is_joined |= self.follows_aside;
        } else if !text.is_empty() {
            self.last_child = self.push(NodeKind::Text, 0, start..start + text.len()).end - 1;
        }
        self.follows_aside = false;
    }

    pub(super) fn aside(&mut self) {
        self.tree.had_asides = true;
        self.follows_aside = true;
    }

    pub(super) fn close(&mut self) {
        let end = self.tree.nodes.len() as NodeId;
        let closed = &mut self.tree.nodes[self.open as usize];
        (closed.end, closed.value.end) = (end, self.tree.text.len() as u32);
        (self.last_child, self.open) = (self.open, closed.parent);
    }

    /// After a fault, this closes the elements that are still open.
    pub(super) fn finish(mut self) -> Tree {
        while self.open != DOCUMENT {
            self.close();
        }
        self.close();
        self.tree
    }

    fn push(&mut self, kind: NodeKind, name: u32, value: Range<usize>) -> &mut Node {
        let id = self.tree.nodes.len();
        self.tree.nodes.push(Node {
            kind,
            name,
            parent: self.open,
            previous_sibling: self.last_child,
            end: id as NodeId + 1,
            value: value.start as u32..value.end as u32,
            ..Node::default()
        });
        &mut self.tree.nodes[id]
    }
}
