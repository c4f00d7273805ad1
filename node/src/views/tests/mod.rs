mod bundles;
mod catalogs;
mod departures;
mod documents;
mod near_misses;
mod paths;
mod schemas;
mod values;

use std::fs;

use phera_policy::Document;
use phera_policy::view::View;
use phera_wire::{Bundle, Result};

use super::format::{gather, make};
use super::made::Made;

const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";

fn rules(body: &str) -> View {
    let text = format!(r#"view {{ namespace c = "urn:clinic" {body} }}"#);
    let document = Document::parse(&text.as_str().into());
    document.unwrap().view().unwrap().clone()
}

fn xsd(attributes: &str, body: &str) -> String {
    format!(
        r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" {attributes}>{body}</xs:schema>"#
    )
}

/// The first file is the root.
fn bundle(files: &[(&str, &str)]) -> Bundle {
    let file = |&(path, text): &(&str, &str)| (path.to_owned(), text.as_bytes().to_vec().into());
    Bundle {
        root: files[0].0.to_owned(),
        files: files.iter().map(file).collect(),
    }
}

fn folder_of(files: &[(&str, &str)]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (path, text) in files {
        let path = folder.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(
            path,
            text.replace("FOLDER", folder.path().to_str().unwrap()),
        )
        .unwrap();
    }
    folder
}

/// Writes the files to a new folder, and gathers the first, with `catalog.xml` if that is among them.
fn gathered(files: &[(&str, &str)]) -> Result<Bundle> {
    let folder = folder_of(files);
    let catalog = Some(folder.path().join("catalog.xml")).filter(|it| it.exists());
    gather(&folder.path().join(files[0].0), catalog.as_slice()).map(|it| it.bundle)
}

/// The view without its XML declaration, or the word `original`.
fn view_under(schema: Option<&Bundle>, document: impl AsRef<[u8]>, body: &str) -> Result<String> {
    let hidden: Vec<_> = rules(body).targets().cloned().collect();
    let Made::View(bytes) = make(schema, document.as_ref(), &hidden)? else {
        return Ok("original".to_owned());
    };
    super::format::validate(None, &bytes).expect("a view is well formed");
    let text = String::from_utf8(bytes).unwrap();
    Ok(text
        .strip_prefix(DECLARATION)
        .unwrap()
        .trim_end()
        .to_owned())
}

fn view(document: impl AsRef<[u8]>, body: &str) -> String {
    view_under(None, document, body).unwrap()
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(outcome: Result<T>, wording: &str) {
    let message = outcome.expect_err(wording).message;
    assert!(
        message.contains(wording),
        "`{wording}` is not in: {message}"
    );
}
