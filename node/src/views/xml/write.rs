//! Writes the nodes that are not hidden, leaving no trace of those that are.

use std::collections::{HashMap, HashSet};

use phera_policy::view::prefixes_in;

use super::tree::{NodeId, NodeKind, ROOT_ELEMENT, Tree, WrittenName};
use super::{is_location, is_space};

pub(super) fn write(tree: &Tree) -> String {
    let mut writer = Writer {
        tree,
        needed: needed_declarations(tree),
        out: "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n".to_owned(),
    };
    writer.element(ROOT_ELEMENT, false);
    writer.out + "\n"
}

/// Whether a node is left out. Schema locations always are, since they name the owner's files and
/// the namespaces of what is hidden.
fn is_dropped(tree: &Tree, id: NodeId) -> bool {
    let node = tree.node(id);
    node.is_hidden || node.kind == NodeKind::Attribute && is_location(&tree.name(id).expanded)
}

/// The namespace declarations that a visible name uses, or a visible value may use.
fn needed_declarations(tree: &Tree) -> HashSet<NodeId> {
    let mut scopes = Scopes {
        tree,
        by_prefix: HashMap::new(),
        needed: HashSet::new(),
    };
    let mut id = ROOT_ELEMENT;
    while let Some(node) = tree.nodes.get(id as usize) {
        if is_dropped(tree, id) {
            id = node.end;
            continue;
        }
        let prefix = &tree.name(id).prefix;
        match node.kind {
            NodeKind::Element => {
                scopes.enter(id);
                scopes.need(prefix, id);
            }
            NodeKind::Attribute if !prefix.is_empty() => scopes.need(prefix, id),
            _ => {}
        }
        if matches!(node.kind, NodeKind::Attribute | NodeKind::Text) {
            let value = tree.value(id);
            prefixes_in(value).for_each(|prefix| scopes.need(prefix, id));
            let bearer = if node.kind == NodeKind::Text {
                node.parent
            } else {
                id
            };
            let mut words = value.split_ascii_whitespace();
            if tree.node(bearer).holds_qname && words.any(|word| !word.contains(':')) {
                scopes.need("", id);
            }
        }
        id += 1;
    }
    scopes.needed
}

/// Tracks which declaration each prefix stands for. It must be given nodes in document order.
struct Scopes<'a> {
    tree: &'a Tree,
    /// Each prefix's declarations, the innermost last. One that is out of scope is removed only
    /// when its prefix is next looked up.
    by_prefix: HashMap<&'a str, Vec<NodeId>>,
    needed: HashSet<NodeId>,
}

impl Scopes<'_> {
    fn enter(&mut self, element: NodeId) {
        let tree = self.tree;
        for id in tree.tag(element) {
            if tree.node(id).kind == NodeKind::Declaration {
                let declarations = self.by_prefix.entry(&tree.name(id).prefix);
                declarations.or_default().push(id);
            }
        }
    }

    fn need(&mut self, prefix: &str, user: NodeId) {
        let tree = self.tree;
        if let Some(declarations) = self.by_prefix.get_mut(prefix) {
            let has_ended = |&mut id: &mut NodeId| tree.node(tree.node(id).parent).end <= user;
            while declarations.pop_if(has_ended).is_some() {}
            self.needed.extend(declarations.last());
        }
    }
}

struct Writer<'a> {
    tree: &'a Tree,
    needed: HashSet<NodeId>,
    out: String,
}

/// The content between two tags that are written.
#[derive(Default)]
struct Gap<'a> {
    /// White space that is not written yet. Of several runs the last stands for all, since their
    /// number would tell how many elements were removed.
    blank: &'a str,
    has_text: bool,
    has_removal: bool,
}

impl<'a> Writer<'a> {
    /// Recurses no deeper than the reader allows.
    fn element(&mut self, id: NodeId, in_default_namespace: bool) {
        let tree = self.tree;
        let has_default = self.start_tag(id, in_default_namespace);
        let content_start = self.out.len();
        let has_elements = || {
            tree.children(id)
                .any(|child| tree.node(child).kind == NodeKind::Element)
        };
        let mut gap = Gap::default();
        for child in tree.children(id) {
            let node = tree.node(child);
            if node.is_hidden {
                gap.has_removal = true;
            } else if node.kind == NodeKind::Element {
                self.end_gap(std::mem::take(&mut gap));
                self.element(child, has_default);
            } else {
                let is_layout = node.is_joined && has_elements();
                self.text(tree.value(child), is_layout, &mut gap);
            }
        }
        if self.out.len() > content_start || !gap.has_removal {
            self.end_gap(gap);
        }
        if self.out.len() == content_start {
            self.out.insert(content_start - 1, '/');
        } else {
            self.out.push_str("</");
            self.name(tree.name(id));
            self.out.push('>');
        }
    }

    /// Writes a start tag, and returns whether a default namespace is in force inside it.
    fn start_tag(&mut self, element: NodeId, mut has_default: bool) -> bool {
        let tree = self.tree;
        self.out.push('<');
        self.name(tree.name(element));
        for id in tree.tag(element).filter(|&id| !is_dropped(tree, id)) {
            let name = tree.name(id);
            if tree.node(id).kind == NodeKind::Attribute {
                self.out.push(' ');
                self.name(name);
                self.quoted(tree.value(id));
            } else if self.needed.contains(&id) && (has_default || !name.namespace.is_empty()) {
                self.out.push_str(" xmlns");
                match &*name.prefix {
                    "" => has_default = !name.namespace.is_empty(),
                    prefix => self.out.extend([":", prefix]),
                }
                self.quoted(&name.namespace);
            }
        }
        self.out.push('>');
        has_default
    }

    fn text(&mut self, text: &'a str, had_comment_lines: bool, gap: &mut Gap<'a>) {
        if text.chars().all(is_space) {
            let last_line = text.rfind('\n').filter(|_| had_comment_lines);
            gap.blank = &text[last_line.unwrap_or(0)..];
            return;
        }
        let before = std::mem::take(gap);
        if !text.starts_with(is_space) {
            self.end_gap(before);
        }
        self.escaped(text, false);
        gap.has_text = true;
    }

    fn end_gap(&mut self, gap: Gap) {
        if !(gap.has_text && self.out.ends_with(is_space)) {
            self.escaped(gap.blank, false);
        }
    }

    fn name(&mut self, name: &WrittenName) {
        if !name.prefix.is_empty() {
            self.out.extend([&name.prefix, ":"]);
        }
        self.out.push_str(&name.local);
    }

    fn quoted(&mut self, value: &str) {
        self.out.push_str("=\"");
        self.escaped(value, true);
        self.out.push('"');
    }

    fn escaped(&mut self, text: &str, in_quotes: bool) {
        let mut copied = 0;
        for (at, byte) in text.bytes().enumerate() {
            let reference = match byte {
                b'&' => "&amp;",
                b'<' => "&lt;",
                b'>' => "&gt;",
                b'\r' => "&#13;",
                b'"' if in_quotes => "&quot;",
                b'\n' if in_quotes => "&#10;",
                b'\t' if in_quotes => "&#9;",
                _ => continue,
            };
            self.out.extend([&text[copied..at], reference]);
            copied = at + 1;
        }
        self.out.push_str(&text[copied..]);
    }
}
