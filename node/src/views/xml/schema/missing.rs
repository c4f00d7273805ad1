//! The files that a schema refers to, and that its bundle lacks.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use phera_policy::view::XML_NAMESPACE;

use super::files::{SchemaFile, resolve};
use crate::views::xml::{XSD_NAMESPACE, XSI_NAMESPACE};

pub(super) const NOT_IN_BUNDLE: &str = "is not among the schema's files, and nothing is fetched; \
     save a copy, and refer to it by a relative path or list it in an XML catalog (--catalog FILE, \
     or XML_CATALOG_FILES)";

/// The validator has schemas of its own for these.
const BUILT_IN: [&str; 4] = [
    XML_NAMESPACE,
    XSD_NAMESPACE,
    XSI_NAMESPACE,
    "http://www.w3.org/1999/xlink",
];

pub(super) struct Missing<'a> {
    referrer: &'a str,
    location: String,
    /// For an import, its namespace.
    pub(super) imported: Option<String>,
}

/// Every include that leads nowhere, and every such import of a namespace that no other file has.
pub(super) fn missing<'a>(files: &BTreeMap<&'a str, SchemaFile>) -> Vec<Missing<'a>> {
    let (mut missing, mut supplied) = (Vec::new(), Vec::new());
    for (&referrer, file) in files {
        supplied.push(file.namespace().unwrap_or("").to_owned());
        for directive in file.directives() {
            let Some(location) = directive.location else {
                continue;
            };
            if resolve(referrer, &location).is_none_or(|it| !files.contains_key(&*it.0)) {
                let imported = directive.imported;
                missing.push(Missing {
                    referrer,
                    location,
                    imported,
                });
            }
        }
    }
    missing.retain(|it| it.imported.as_ref().is_none_or(|it| !supplied.contains(it)));
    missing
}

impl Missing<'_> {
    pub(super) fn has_stand_in(&self) -> bool {
        self.imported
            .as_deref()
            .is_some_and(|it| BUILT_IN.contains(&it))
    }
}

impl Display for Missing<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: `{}` {NOT_IN_BUNDLE}", self.referrer, self.location)
    }
}

/// Puts before a fault the missing file that may have caused it. That can be one with a stand-in,
/// since the Library of Congress's XLink schema, for one, declares more than the W3C's.
pub(super) fn blame(cause: String, missing: &[Missing]) -> String {
    let own_words = cause.split("; schema documents that").next().unwrap_or("");
    let is_named = |it: &&Missing| {
        let namespace = it.imported.as_ref();
        namespace.is_some_and(|it| own_words.contains(&format!("{{{it}}}")))
    };
    let is_dangling = ["src-resolve", "not found", "not declared"]
        .iter()
        .any(|words| cause.contains(words));
    let suspect = || missing.iter().find(|it| !it.has_stand_in());
    match missing.iter().find(is_named).or_else(suspect) {
        Some(file) if is_dangling => format!("{file}. Without it: {own_words}"),
        _ => cause,
    }
}
