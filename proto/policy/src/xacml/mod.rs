//! Reads XACML 1.x, 2.0 and 3.0. Policies are type-checked as they are lowered to the core form.
//!
//! The versions differ little but in the shape of targets, so one reader takes them all.

mod apply;
mod blocks;
mod callee;
mod duties;
mod expression;
mod findings;
mod hl7;
mod identifiers;
mod library;
mod loader;
mod mapping;
mod operands;
mod prolog;
mod request;
mod signatures;
mod spelling;
mod target;
mod xml;

use std::collections::{BTreeMap, BTreeSet};

pub use request::RequestAttribute;
pub(crate) use request::XacmlRequest;

use crate::block::Block;
use crate::diagnostic::Problem;
use crate::policy::Policy;
use library::Library;
use loader::Loader;
use prolog::Mended;
use xml::XmlFile;

/// What a member must have to load a policy that strays from the standard.
const DEPARTURES: &str = "xacml-departures";

/// What an XACML file holds.
pub(crate) struct Loaded {
    pub(crate) policies: BTreeMap<Block, Policy>,
    pub(crate) block_was_assumed: bool,
    pub(crate) warnings: Vec<Problem>,
    pub(crate) features: BTreeSet<String>,
    /// Positions among the references that were offered.
    pub(crate) used_references: BTreeSet<usize>,
}

/// Neither the policy language nor JSON can start with `<`.
pub(crate) fn is_xml(text: &str) -> bool {
    text.trim_start().starts_with('<')
}

pub(crate) fn load(
    text: &str,
    references: &[String],
    block: Option<Block>,
) -> Result<Loaded, Problem> {
    let mended = Mended::new(text);
    let file = XmlFile::parse(&mended.text)?;
    let root = file.root();
    if !matches!(root.name(), "Policy" | "PolicySet") {
        let message = format!("`{}` is not an XACML policy", root.name());
        let help = "the outermost element must be `Policy` or `PolicySet`";
        return Err(root.problem(message).help(help));
    }
    let references: Vec<_> = references.iter().map(|text| Mended::new(text)).collect();
    let offered: Vec<_> = references
        .iter()
        .map(|it| XmlFile::parse(&it.text))
        .collect();
    let library = Library::new(root, &references, &offered);
    let mut loader = Loader::new(&library);
    mended.report(&mut loader.departures);
    let group = loader.root(root)?;
    let (groups, block_was_assumed) = blocks::assign(root, group, block)?;
    let strays = loader.departures.count() > 0;
    Ok(Loaded {
        policies: groups
            .into_iter()
            .map(|(block, group)| (block, Policy::new(group)))
            .collect(),
        block_was_assumed,
        used_references: loader.used_references(),
        features: strays.then(|| DEPARTURES.into()).into_iter().collect(),
        warnings: loader.into_warnings(),
    })
}
