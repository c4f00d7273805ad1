//! The URIs that name data types, functions and combining algorithms.
//!
//! Drafts and tools disagree on the version in them, and papers cut them short, so a name counts
//! under any version and with none. Under a vendor's prefix it may mean anything, and is refused.
//! Its case, and spaces that crept in where a line was wrapped, are forgiven with a warning.

use super::findings::Departures;
use super::hl7;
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

/// An id without its slips: case, spaces, and the prefixes of the standard's own examples.
fn loosely(uri: &str) -> String {
    let uri = uri.to_ascii_lowercase().replace(char::is_whitespace, "");
    let versionless = (uri.strip_prefix("urn:oasis:names:tc:")).filter(|_| !uri.starts_with(XACML));
    let short = uri.strip_prefix("identifier:").or(versionless);
    short.unwrap_or(&uri).to_owned()
}

/// Which of the `known` functions is meant by an id that names none of them as it stands.
pub(super) fn function_meant(
    uri: &str,
    mut known: impl Iterator<Item = &'static str>,
) -> Option<&'static str> {
    let name = function_name(&loosely(uri))?
        .replace("-less-or-equal", "-less-than-or-equal")
        .replace("-greater-or-equal", "-greater-than-or-equal");
    known.find(|known| known.eq_ignore_ascii_case(&name))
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

/// Like [`data_type`], but it forgives slips.
pub(super) fn data_type_meant(uri: &str) -> Option<DataType> {
    let loose = || {
        let uri = loosely(uri);
        let (prefix, name) = uri.rsplit_once(['#', ':']).unwrap_or(("", &uri));
        let of_xml_schema = matches!(prefix, "xs" | "xsd")
            || prefix
                .trim_end_matches('/')
                .ends_with("//www.w3.org/2001/xmlschema");
        let name = match name {
            "int" | "long" if of_xml_schema => "integer",
            _ if of_xml_schema => name,
            _ => standard_name(&uri, "data-type")?,
        };
        DataType::all().find(|known| known.name().eq_ignore_ascii_case(name))
    };
    data_type(uri).or_else(loose)
}

/// The type that an element declares.
pub(super) fn declared_type(
    element: Element,
    departures: &mut Departures,
) -> Result<DataType, Problem> {
    let uri = element.required("DataType")?;
    if let Some(of_hl7) = hl7::data_type(uri) {
        let message = format!("`{uri}` is HL7's extension, and not standard");
        let help = format!(
            "on the network, such an attribute must be a text like `{}`",
            of_hl7.example()
        );
        departures.note(element.span_of("DataType"), message, help);
        return Ok(of_hl7);
    }
    let forgiven = || {
        data_type_meant(uri)
            .inspect(|meant| departures.note_misspelt(element, "DataType", meant.uri()))
    };
    data_type(uri).or_else(forgiven).ok_or_else(|| {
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
pub(super) fn combining(group: Element, departures: &mut Departures) -> Result<Combining, Problem> {
    let (attribute, legacy): (_, fn(_) -> _) = match group.name() {
        "Policy" => ("RuleCombiningAlgId", Combining::LegacyRuleOverrides),
        _ => ("PolicyCombiningAlgId", Combining::LegacyPolicyOverrides),
    };
    let uri = group.required(attribute)?;
    if let Some((_, combining)) = algorithm(uri, legacy) {
        return Ok(combining);
    }
    if let Some((meant, combining)) = algorithm(&loosely(uri), legacy) {
        departures.note_misspelt(group, attribute, meant);
        return Ok(combining);
    }
    let message = format!("the combining algorithm `{uri}` is not supported");
    let names = algorithms(legacy).map(|(name, _)| name);
    let help = choose_from(algorithm_name(uri).unwrap_or(uri), &names);
    Err(group.problem_in(attribute, message).help(help))
}

fn algorithm_name(uri: &str) -> Option<&str> {
    standard_name(uri, "rule-combining-algorithm")
        .or_else(|| standard_name(uri, "policy-combining-algorithm"))
}

/// `legacy` makes the algorithms that override, as they were before 3.0.
fn algorithm(uri: &str, legacy: fn(Effect) -> Combining) -> Option<(&'static str, Combining)> {
    let overrides = match uri.strip_prefix(XACML) {
        Some(versioned) if !versioned.starts_with("3.") => legacy,
        _ => Combining::Overrides,
    };
    let name = algorithm_name(uri)?;
    algorithms(overrides)
        .into_iter()
        .find(|&(known, _)| known == name)
}

/// Children are always taken in order, so the ordered algorithms are no different.
fn algorithms(overrides: fn(Effect) -> Combining) -> [(&'static str, Combining); 8] {
    [
        ("deny-overrides", overrides(Effect::Deny)),
        ("permit-overrides", overrides(Effect::Permit)),
        ("ordered-deny-overrides", overrides(Effect::Deny)),
        ("ordered-permit-overrides", overrides(Effect::Permit)),
        ("deny-unless-permit", Combining::Unless(Effect::Permit)),
        ("permit-unless-deny", Combining::Unless(Effect::Deny)),
        ("first-applicable", Combining::FirstApplicable),
        ("only-one-applicable", Combining::OnlyOneApplicable),
    ]
}
