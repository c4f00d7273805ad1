//! One file of a schema, and the others that it refers to.

use std::collections::HashSet;

use phera_wire::Result;

use crate::views::xml::entities::{self, Subset};
use crate::views::xml::tree::{NodeId, NodeKind, ROOT_ELEMENT, Tree};
use crate::views::xml::{XSD_NAMESPACE, encoding, fault, read};

/// The size of all the files and their paths together. A bundle travels with every replica.
const MAX_BUNDLE_BYTES: usize = 4 << 20;
const MAX_FILES: usize = 512;

pub(super) struct SchemaFile {
    pub(super) text: String,
    pub(super) tree: Tree,
}

/// An `include`, `redefine` or `import` that names a file.
pub(super) struct Directive<'a> {
    pub(super) location: &'a str,
    pub(super) is_import: bool,
}

impl SchemaFile {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let text = entities::expand(encoding::decode(bytes.to_vec())?, Subset::Lenient)?;
        let tree = read::read(&text, None, &HashSet::new())?;
        let file = Self { text, tree };
        match file.keyword(ROOT_ELEMENT) {
            Some("schema") => Ok(file),
            _ => Err(fault(
                "this is not an XML Schema: its root is not `xs:schema`",
            )),
        }
    }

    /// The name of an element that is in XML Schema's own namespace.
    pub(super) fn keyword(&self, id: NodeId) -> Option<&str> {
        let name = self.tree.name(id);
        let is_keyword =
            self.tree.node(id).kind == NodeKind::Element && name.namespace == XSD_NAMESPACE;
        is_keyword.then_some(&name.local)
    }

    pub(super) fn directives(&self) -> impl Iterator<Item = Directive<'_>> {
        self.tree.children(ROOT_ELEMENT).filter_map(|id| {
            let is_import = match self.keyword(id)? {
                "import" => true,
                "include" | "redefine" => false,
                _ => return None,
            };
            let location = self.tree.attribute(id, "schemaLocation")?;
            Some(Directive {
                location,
                is_import,
            })
        })
    }
}

/// How many more bytes would fit beside these files. It is an error if they are already too many.
pub(super) fn room_beside<'a>(
    files: impl Iterator<Item = (&'a String, &'a [u8])>,
) -> Result<usize> {
    let (count, bytes) = files.fold((0, 0), |(count, bytes), (path, content)| {
        (count + 1, bytes + path.len() + content.len())
    });
    let room = MAX_BUNDLE_BYTES.checked_sub(bytes);
    room.filter(|_| count <= MAX_FILES).ok_or_else(|| {
        fault(format_args!(
            "a schema may have {MAX_FILES} files and {} MiB in all; leave out what is not used",
            MAX_BUNDLE_BYTES >> 20
        ))
    })
}

/// Where a location leads from the file at `base`, and how few folders deep it gets on the way.
/// `None` for a URL, an absolute path, or one that climbs out of the top folder.
pub(super) fn resolve(base: &str, location: &str) -> Option<(String, usize)> {
    let location = unescaped(location.trim())?.replace('\\', "/");
    let first = location.split('/').next()?;
    if first.is_empty() || first.contains(':') {
        return None;
    }
    let mut parts: Vec<&str> = base.split('/').collect();
    parts.pop();
    let mut shallowest = parts.len();
    for part in location.split('/') {
        match part {
            "" | "." => {}
            ".." => drop(parts.pop()?),
            name => parts.push(name),
        }
        shallowest = shallowest.min(parts.len());
    }
    Some((parts.join("/"), shallowest))
}

/// A `%` that starts no escape stands for itself.
fn unescaped(location: &str) -> Option<String> {
    let mut pieces = location.split('%');
    let mut bytes = pieces.next()?.as_bytes().to_vec();
    for piece in pieces {
        match piece.get(..2).map(|hex| u8::from_str_radix(hex, 16)) {
            Some(Ok(byte)) => bytes.extend([byte].into_iter().chain(piece.bytes().skip(2))),
            _ => bytes.extend([b'%'].into_iter().chain(piece.bytes())),
        }
    }
    String::from_utf8(bytes).ok()
}
