//! HL7's coded values and identifiers, which IHE's profiles add to XACML.

use super::xml::Element;
use crate::datatype::DataType;
use crate::value::Value;

/// Each type, with the one function that takes it.
pub(super) const EQUALITIES: [(DataType, &str); 2] = [
    (DataType::CodedValue, "urn:hl7-org:v3:function:CV-equal"),
    (DataType::InstanceId, "urn:hl7-org:v3:function:II-equal"),
];

pub(super) fn data_type(uri: &str) -> Option<DataType> {
    let mut types = EQUALITIES.into_iter().map(|(data_type, _)| data_type);
    types.find(|data_type| data_type.uri() == uri)
}

/// Reads the one element in an `AttributeValue`, whose attributes hold the pair.
pub(super) fn value(data_type: DataType, value: Element) -> Option<Value> {
    let pair = value.only_content()?;
    let (system, code) = match data_type {
        DataType::CodedValue => (pair.attribute("codeSystem")?, pair.attribute("code")?),
        // An identifier may be its root alone.
        _ => (
            pair.attribute("root")?,
            pair.attribute("extension").unwrap_or_default(),
        ),
    };
    (!system.contains('|')).then(|| data_type.parse(&format!("{system}|{code}")))?
}
