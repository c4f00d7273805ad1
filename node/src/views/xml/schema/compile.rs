//! Compiles a bundle, showing the validator its files and no others.

use std::collections::BTreeMap;
use std::fmt::Display;

use phera_wire::{Bundle, Error, Result};
use xsd_schema::parser::location::SourceRef;
use xsd_schema::validation::{SchemaValidator, ValidationFlags};
use xsd_schema::{
    EmbeddedLoader, LocationRequest, SchemaError, SchemaLoader, SchemaResolver, SchemaResult,
    SchemaSet, SchemaSetBuilder,
};

use super::expansion;
use super::files::{SchemaFile, resolve, room_beside};
use crate::views::xml::compiled::Schema;
use crate::views::xml::fault;

pub(in crate::views::xml) fn compile(bundle: &Bundle) -> Result<Schema> {
    room_beside(
        bundle
            .files
            .iter()
            .map(|(path, content)| (path, &content[..])),
    )?;
    let mut files = BTreeMap::new();
    for (path, content) in &bundle.files {
        let file = SchemaFile::parse(content).map_err(|error| fault(error.context(path)))?;
        files.insert(path.as_str(), file);
    }
    expansion::check(&files, &bundle.root)?;

    let addresses = Addresses(bundle.files.keys().cloned().collect());
    let texts = files.into_values().map(|file| file.text);
    let loader = Loader((0..).map(address).zip(texts).collect());
    let root = addresses.of(&bundle.root);
    let root = root.ok_or_else(|| fault("the schema lacks its root file; register it again"))?;
    let mut builder = SchemaSetBuilder::with_loader(Box::new(loader));
    let known = addresses.clone();
    builder.set_location_rewriter(move |request: &LocationRequest, _: &SchemaResolver| {
        known.rewrite(request)
    });
    let compiled = builder.add("", &root).and_then(SchemaSetBuilder::compile);
    let set = compiled
        .map_err(|error| addresses.explain(error))?
        .schema_set;
    check_complete(&set).map_err(|cause| addresses.explain(cause))?;
    Ok(Schema::new(set))
}

/// Refuses a schema with a file that could not be loaded. The validator would carry on without it,
/// and a rule about what that file declares would then hide nothing.
fn check_complete(set: &SchemaSet) -> Result<(), String> {
    for failure in set.directive_failures() {
        if let (Some(location), false) = (failure.schema_location(), failure.namespace_supplied()) {
            let place = failure.location().map(|place| format!("{place}: "));
            return Err(format!(
                "{}`{location}` {NOT_IN_BUNDLE}",
                place.unwrap_or_default()
            ));
        }
    }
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

const NOT_IN_BUNDLE: &str = "is not among the schema's files, and URLs and absolute paths are never \
                             followed; save a copy beside the others and refer to it by a relative path";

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

    fn explain(&self, cause: impl Display) -> Error {
        let named =
            |text: String, (number, path): (usize, &String)| text.replace(&address(number), path);
        let cause = self.0.iter().enumerate().fold(fault(cause).message, named);
        fault(format_args!("the schema does not compile: {cause}"))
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
