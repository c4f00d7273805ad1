//! One file of a schema, and the others that it refers to.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use phera_wire::{Bundle, Error, Result};

use crate::views::xml::entities::{self, Subset};
use crate::views::xml::tree::{NodeId, NodeKind, ROOT_ELEMENT, Tree};
use crate::views::xml::{XSD_NAMESPACE, encoding, fault, read};

/// The size of all the files and their paths together. A bundle travels with every replica.
const MAX_BUNDLE_BYTES: usize = 4 << 20;
pub(super) const MAX_FILES: usize = 2048;

pub(super) struct SchemaFile {
    pub(super) text: String,
    pub(super) tree: Tree,
}

/// An `include`, `redefine` or `import`.
pub(super) struct Directive {
    pub(super) element: NodeId,
    pub(super) location: Option<String>,
    /// For an import, its namespace, which is empty for none.
    pub(super) imported: Option<String>,
}

impl SchemaFile {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let (text, tree) = parse_xml(bytes)?;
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

    pub(super) fn namespace(&self) -> Option<&str> {
        let declared = self.tree.attribute(ROOT_ELEMENT, "targetNamespace");
        declared.map(str::trim)
    }

    pub(super) fn directives(&self) -> impl Iterator<Item = Directive> {
        self.tree.children(ROOT_ELEMENT).filter_map(|element| {
            let attribute = |name| self.tree.attribute(element, name);
            let imported = match self.keyword(element)? {
                "import" => Some(attribute("namespace").unwrap_or("").trim().to_owned()),
                "include" | "redefine" => None,
                _ => return None,
            };
            Some(Directive {
                element,
                location: attribute("schemaLocation").map(str::to_owned),
                imported,
            })
        })
    }
}

pub(super) fn parse_xml(bytes: &[u8]) -> Result<(String, Tree)> {
    let text = entities::expand(encoding::decode(bytes.to_vec())?, Subset::Lenient)?;
    read::read(&text, None).map(|tree| (text, tree))
}

/// Reads one byte more than there is room for, so that the excess is noticed.
pub(super) fn read(path: &Path, room: usize) -> io::Result<Vec<u8>> {
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a file"));
    }
    let mut content = Vec::new();
    File::open(path)?
        .take(room as u64 + 1)
        .read_to_end(&mut content)?;
    Ok(content)
}

pub(super) fn check_size(bundle: &Bundle) -> Result<()> {
    let sizes = bundle.files.iter().map(|(path, it)| path.len() + it.len());
    let fits = sizes.sum::<usize>() <= MAX_BUNDLE_BYTES && bundle.files.len() <= MAX_FILES;
    fits.then_some(()).ok_or_else(too_many)
}

pub(super) fn too_many() -> Error {
    fault(format_args!(
        "a schema may have {MAX_FILES} files and {} MiB in all, not counting annotations; leave \
         out what is not used",
        MAX_BUNDLE_BYTES >> 20
    ))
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
