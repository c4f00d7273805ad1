//! Compiles a bundle, showing the validator its files and no others.

use std::collections::BTreeMap;
use std::fmt::Display;

use phera_wire::{Bundle, Error, Result};
use xsd_schema::parser::location::SourceRef;
use xsd_schema::parser::{fixup_composition_edges, parse_schema, resolve_all_directives};
use xsd_schema::validation::{SchemaValidator, ValidationFlags};
use xsd_schema::{
    EmbeddedLoader, LocationRequest, SchemaError, SchemaLoader, SchemaResolver, SchemaResult,
    SchemaSet,
};

use super::files::{SchemaFile, check_size, resolve};
use super::missing::{NOT_IN_BUNDLE, blame, missing};
use super::{expansion, lenience};
use crate::views::xml::compiled::Schema;
use crate::views::xml::fault;

pub(in crate::views::xml) fn compile(bundle: &Bundle) -> Result<Schema> {
    check_size(bundle)?;
    let mut files = BTreeMap::new();
    for (path, content) in &bundle.files {
        let file = SchemaFile::parse(content).map_err(|error| fault(error.context(path)))?;
        files.insert(path.as_str(), file);
    }
    expansion::check(&files, &bundle.root)?;

    let addresses = Addresses(bundle.files.keys().cloned().collect());
    let root = addresses.of(&bundle.root);
    let root = root.ok_or_else(|| fault("the schema lacks its root file; register it again"))?;
    let mut missing = missing(&files);
    // The validator would carry on without it, and a rule about what it declares would hide nothing.
    if let Some(included) = missing.iter().find(|it| it.imported.is_none()) {
        return Err(addresses.explain(included));
    }
    let texts = files.values().map(lenience::mended_text);
    let loader = Loader((0..).map(address).zip(texts).collect());
    let mut set = load(&root, loader, addresses.clone()).map_err(|it| addresses.explain(it))?;
    let waived = lenience::process(&mut set)
        .map_err(|error| error.to_string())
        .and_then(|waived| check_complete(&set).map(|()| waived))
        .map_err(|cause| addresses.explain(blame(cause, &missing)))?;
    let mut schema = Schema::new(set);
    schema.departure = waived.map(|it| addresses.named(it));
    missing.retain(|it| !it.has_stand_in());
    for file in missing {
        let why = fault(&file).message;
        schema.unread.extend(file.imported.map(|it| (it, why)));
    }
    Ok(schema)
}

/// Parses the root and all that it leads to, depth first. The validator's builder would do this
/// too, but keeps nothing of a schema in which it finds a fault.
fn load(root: &str, loader: Loader, addresses: Addresses) -> SchemaResult<SchemaSet> {
    let mut set = SchemaSet::new();
    let first = parse_schema(loader.load(root)?.as_bytes(), root, &mut set)?;
    set.mark_loaded(root.to_owned(), first);
    let mut resolver = SchemaResolver::with_loader(Box::new(loader));
    resolver.catalog_mut().add_xml_catalog();
    resolver.set_location_rewriter(move |request: &LocationRequest, _: &SchemaResolver| {
        addresses.rewrite(request)
    });
    let mut pending = vec![first];
    while let Some(document) = pending.pop() {
        let found = resolve_all_directives(document, &mut resolver, &mut set);
        let mut errors = found.errors.into_iter().chain(found.import_errors);
        if let Some(error) = errors.find(SchemaError::is_schema_content_error) {
            return Err(error);
        }
        pending.extend(found.loaded.into_iter().rev());
    }
    fixup_composition_edges(&mut set);
    Ok(set)
}

/// Refuses what the validator would report only once a document came to it.
fn check_complete(set: &SchemaSet) -> Result<(), String> {
    if let Some((source, cause)) = first_dangling_reference(set) {
        let place = set.locate(source).map(|place| format!("{place}: "));
        return Err(place.unwrap_or_default() + cause);
    }
    let validator = SchemaValidator::new(set, ValidationFlags::empty());
    match validator.content_model_failures().first() {
        Some((_, cause)) => Err(format!("a content model is too complex: {cause}")),
        None => Ok(()),
    }
}

fn first_dangling_reference(set: &SchemaSet) -> Option<(Option<&SourceRef>, &str)> {
    let (mut elements, simple_types) = (
        set.arenas.elements.values(),
        set.arenas.simple_types.values(),
    );
    let of_elements = elements
        .clone()
        .filter_map(|element| element.deferred_type_error.as_ref());
    let of_lists = simple_types.filter_map(|list| list.deferred_item_type_error.as_ref());
    if let Some(missing) = of_elements.chain(of_lists).next() {
        return Some((missing.source.as_ref(), &missing.message));
    }
    let headless = elements.find(|element| {
        element.resolved_substitution_groups.len() < element.substitution_group.len()
    })?;
    Some((
        headless.source.as_ref(),
        "the head of this substitution group is not declared",
    ))
}

/// The URI under which the validator sees a file. It is only a number, since the validator
/// normalises URIs and could alter a real path.
fn address(number: usize) -> String {
    format!("bundle:///{number}.xsd")
}

/// The paths of the bundle's files. A file's position here is its number in [`address`].
#[derive(Clone)]
struct Addresses(Vec<String>);

impl Addresses {
    fn of(&self, path: &str) -> Option<String> {
        self.0.iter().position(|known| known == path).map(address)
    }

    fn rewrite(&self, request: &LocationRequest) -> Option<String> {
        // Neither the root nor the validator's built-in `xml` and `xlink` schemas need a new
        // address.
        if request.kind.is_none() || EmbeddedLoader.can_load(request.location) {
            return None;
        }
        let base = (0..)
            .zip(&self.0)
            .find(|&(number, _)| address(number) == request.base_uri);
        let target = base.and_then(|(_, base)| resolve(base, request.location));
        let found = target.and_then(|(path, _)| self.of(&path));
        Some(found.unwrap_or_else(|| "bundle:///missing".to_owned()))
    }

    /// A message of the validator's, with paths for addresses.
    fn named(&self, cause: impl Display) -> String {
        let named =
            |text: String, (number, path): (usize, &String)| text.replace(&address(number), path);
        fault(self.0.iter().enumerate().fold(fault(cause).message, named)).message
    }

    fn explain(&self, cause: impl Display) -> Error {
        fault(format_args!(
            "the schema does not compile: {}",
            self.named(cause)
        ))
    }
}

/// Gives the validator each file's text, by its [`address`].
#[derive(Debug)]
struct Loader(BTreeMap<String, String>);

impl SchemaLoader for Loader {
    fn load(&self, location: &str) -> SchemaResult<String> {
        match self.0.get(location) {
            Some(text) => Ok(text.clone()),
            None if EmbeddedLoader.can_load(location) => EmbeddedLoader.load(location),
            None => Err(SchemaError::resolution(format!("it {NOT_IN_BUNDLE}"))),
        }
    }

    fn can_load(&self, _: &str) -> bool {
        true
    }
}
