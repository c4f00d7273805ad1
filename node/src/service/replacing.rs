//! What a new version changes besides the bytes, where that looks like a slip.

use std::path::Path;

use phera_net::terminal::list;
use phera_wire::{Attrs, ItemName, Layout, Manifest};

use super::source::Shape;

/// A file in a folder's place, or the reverse.
pub(super) fn other_shape(earlier: &Manifest, shape: Shape) -> Option<String> {
    let (item, version) = (&earlier.item, earlier.version);
    let (was, becomes) = match (earlier.layout, shape) {
        (Layout::Folder { .. }, Shape::File { .. }) => {
            ("a folder", "this one file, which is not added to it")
        }
        (Layout::File { .. }, Shape::Folder) => ("a file", "this folder"),
        _ => return None,
    };
    Some(format!(
        "{item} was {was}, and all of it is replaced by {becomes}; `phera-node get {item} --version \
         {version}` gives what it was, while that version is kept"
    ))
}

/// Another file that has the item's name only by chance.
pub(super) fn other_origin(item: &ItemName, version: u64, origin: &Path, source: &str) -> String {
    format!(
        "{source} takes over {item}, which was published from {}, and so its readers; if it is \
         something else, give it a name of its own with --name (`phera-node remove {item} --version \
         {version}` takes it back)",
        origin.display(),
    )
}

pub(super) fn dropped_attrs(earlier: &Attrs, now: &Attrs) -> Option<String> {
    let names = earlier.given().map(|(name, _)| name);
    let dropped = Vec::from_iter(names.filter(|name| !now.0.contains_key(*name)));
    (!dropped.is_empty()).then(|| {
        format!(
            "--attr replaces all attributes, so this version has no {}; add --keep-attrs to change \
             some and keep the others",
            list(dropped)
        )
    })
}

/// For a version with no content. An empty file is worth a word only in the place of data, or from a
/// pipe.
pub(super) fn emptiness(source: &str, shape: Shape, earlier: Option<&Manifest>) -> Option<String> {
    let cause = match shape {
        Shape::Folder => "is its disk mounted, and is anything left once the exclusions apply?",
        Shape::File { size: None } => "did the program that writes it fail?",
        Shape::File { .. } if earlier.is_some_and(|it| it.size > 0) => "is it still being written?",
        Shape::File { .. } => return None,
    };
    let kept = match earlier {
        Some(_) => {
            " The earlier versions that hold data are all kept; `phera-node versions` lists them."
        }
        None => "",
    };
    Some(format!("{source} is empty; {cause}{kept}"))
}
