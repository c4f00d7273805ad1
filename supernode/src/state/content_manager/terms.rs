//! The terms under which an item is indexed.

use std::borrow::Cow;

use phera_policy::Value;
use phera_wire::{Attrs, Digest, ItemName, Manifest, Scalar};
use smol_str::SmolStr;

use super::words::Words;

/// The hash of an attribute with its value, which takes less room than their text. It is long enough
/// that nobody can find a second pair that collides with a given one.
pub(super) type Equality = [u8; 12];

/// An item's name and its attributes' values.
pub(super) fn texts<'a>(
    item: &'a ItemName,
    attrs: &'a Attrs,
) -> impl Iterator<Item = Cow<'a, str>> {
    let values = attrs.0.values().flat_map(|value| value.scalars());
    let values = values.filter(|scalar| !matches!(scalar, Scalar::Boolean(_)));
    let values = values.map(|scalar| scalar.to_string().into());
    [item.path().into()].into_iter().chain(values)
}

pub(super) fn words(manifest: &Manifest) -> Vec<SmolStr> {
    let mut words = Vec::new();
    for text in texts(&manifest.item, &manifest.attrs) {
        words.extend(Words::of(&text).terms().map(SmolStr::new));
    }
    words.sort_unstable();
    words.dedup();
    words
}

pub(super) fn equalities(manifest: &Manifest) -> impl Iterator<Item = Equality> {
    let attrs = manifest.attrs.0.iter().flat_map(|(name, value)| {
        let scalars = value.scalars().iter();
        scalars.filter_map(|scalar| of_equality(name, &scalar.to_value()))
    });
    let dataset = manifest.dataset.as_deref();
    attrs
        .chain(of_equality("name", &manifest.item.path().into()))
        .chain(dataset.and_then(|dataset| of_equality("dataset", &dataset.into())))
}

/// The term of `item.name == value`, if the index has one.
pub(super) fn of_equality(name: &str, value: &Value) -> Option<Equality> {
    if matches!(name, "size" | "version") {
        return None;
    }
    let text = value.as_text().map(str::to_owned);
    // Adding zero turns -0 into 0. Numbers that collide as floats are told apart by the filter.
    let number = || value.as_number().map(|number| (number + 0.0).to_string());
    let shown = text
        .or_else(number)
        .or_else(|| value.as_bool().map(|flag| flag.to_string()))?;
    let digest = Digest::of("term", &(name, shown)).0;
    Some(std::array::from_fn(|at| digest[at]))
}
