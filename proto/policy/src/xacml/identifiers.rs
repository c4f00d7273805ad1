//! The URIs that name data types, functions and combining algorithms.
//!
//! Drafts and tools disagree on the version in them, and papers cut them short, so a name counts
//! under any version and with none. Under a vendor's prefix it may mean anything, and is refused.

use super::xml::{Element, XACML};
use crate::datatype::{Content, DataType, Typed};
use crate::diagnostic::Problem;
use crate::model::{Combining, Effect};
use crate::suggest::choose_from;
use crate::value::Value;

/// The name in `urn:oasis:names:tc:xacml:VERSION:KIND:name`, `KIND:name`, `#name` or `name`.
fn standard_name<'a>(uri: &'a str, kind: &str) -> Option<&'a str> {
    let short = match uri.strip_prefix(XACML) {
        Some(versioned) => versioned.split_once(':')?.1,
        None => uri,
    };
    match short.split_once([':', '#']) {
        Some((prefix, name)) => (prefix == kind || prefix.is_empty()).then_some(name),
        None => Some(short),
    }
}

pub(super) fn function_name(uri: &str) -> Option<&str> {
    match uri {
        // Where Sun's implementation had it before XACML 2.0 took it in.
        "http://research.sun.com/projects/xacml/names/function#time-in-range" => {
            Some("time-in-range")
        }
        _ => standard_name(uri, "function"),
    }
}

pub(super) fn data_type(uri: &str) -> Option<DataType> {
    DataType::named(match uri.split_once('#') {
        Some(("http://www.w3.org/2001/XMLSchema", name)) => name,
        Some((draft, name)) if draft.starts_with("http://www.w3.org/TR/") => name,
        _ => standard_name(uri, "data-type")?,
    })
}

/// The type that an element declares.
pub(super) fn declared_type(element: Element) -> Result<DataType, Problem> {
    let uri = element.required("DataType")?;
    data_type(uri).ok_or_else(|| {
        let name = uri.rsplit(['#', ':']).next().unwrap_or(uri);
        let help = match DataType::named(name) {
            Some(meant) => format!("did you mean `{}`?", meant.uri()),
            None => choose_from(
                name,
                &DataType::all().map(DataType::name).collect::<Vec<_>>(),
            ),
        };
        let message = format!("the data type `{uri}` is not supported");
        element.problem_in("DataType", message).help(help)
    })
}

impl Value {
    /// Reads the text of an XACML value. One of an unknown type is kept as it is written.
    pub fn from_xacml(data_type_uri: &str, text: &str) -> Option<Self> {
        match data_type(data_type_uri) {
            Some(known) => known.parse(text),
            None => Some(Typed::value(
                text.trim(),
                Content::Foreign(data_type_uri.into()),
            )),
        }
    }
}

pub(super) fn effect(element: Element, attribute: &str) -> Result<Effect, Problem> {
    match element.required(attribute)? {
        "Permit" => Ok(Effect::Permit),
        "Deny" => Ok(Effect::Deny),
        other => Err(element
            .problem_in(attribute, format!("`{attribute}` cannot be `{other}`"))
            .help("write `Permit` or `Deny`")),
    }
}

/// The algorithm of a `Policy` or `PolicySet`.
pub(super) fn combining(group: Element) -> Result<Combining, Problem> {
    let (attribute, legacy): (_, fn(_) -> _) = match group.name() {
        "Policy" => ("RuleCombiningAlgId", Combining::LegacyRuleOverrides),
        _ => ("PolicyCombiningAlgId", Combining::LegacyPolicyOverrides),
    };
    let uri = group.required(attribute)?;
    let overrides = match uri.strip_prefix(XACML) {
        Some(versioned) if !versioned.starts_with("3.") => legacy,
        _ => Combining::Overrides,
    };
    // Children are always taken in order, so the ordered algorithms are no different.
    let known = [
        ("deny-overrides", overrides(Effect::Deny)),
        ("permit-overrides", overrides(Effect::Permit)),
        ("ordered-deny-overrides", overrides(Effect::Deny)),
        ("ordered-permit-overrides", overrides(Effect::Permit)),
        ("deny-unless-permit", Combining::Unless(Effect::Permit)),
        ("permit-unless-deny", Combining::Unless(Effect::Deny)),
        ("first-applicable", Combining::FirstApplicable),
        ("only-one-applicable", Combining::OnlyOneApplicable),
    ];
    let name = standard_name(uri, "rule-combining-algorithm")
        .or_else(|| standard_name(uri, "policy-combining-algorithm"));
    let found = known.iter().find(|&&(known, _)| Some(known) == name);
    found.map(|&(_, combining)| combining).ok_or_else(|| {
        let message = format!("the combining algorithm `{uri}` is not supported");
        let help = choose_from(name.unwrap_or(uri), &known.map(|(name, _)| name));
        group.problem_in(attribute, message).help(help)
    })
}
