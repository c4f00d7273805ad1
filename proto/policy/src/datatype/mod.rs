//! The data types of XACML (3.0, appendix A.2): how their values are written and compared.

mod names;
mod temporal;
mod typed;

use std::borrow::Cow;
use std::sync::Arc;

use data_encoding::{BASE64, HEXUPPER, HEXUPPER_PERMISSIVE};

pub(crate) use names::{Mailbox, X500Name};
pub(crate) use temporal::{Direction, Temporal, time_in_range};
pub use typed::Typed;
pub(crate) use typed::{Content, Key};

use crate::value::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum DataType {
    String,
    Boolean,
    Integer,
    Double,
    Time,
    Date,
    DateTime,
    DayTimeDuration,
    YearMonthDuration,
    AnyUri,
    HexBinary,
    Base64Binary,
    Rfc822Name,
    X500Name,
    IpAddress,
    DnsName,
    /// HL7's two, which are not standard. Each is a pair, written `SYSTEM|CODE`.
    CodedValue,
    InstanceId,
}

/// Each type with its identifier and an example of its values, in the order of the variants.
#[rustfmt::skip]
const TYPES: [(DataType, &str, &str); 18] = [
    (DataType::String, "http://www.w3.org/2001/XMLSchema#string", "text"),
    (DataType::Boolean, "http://www.w3.org/2001/XMLSchema#boolean", "true"),
    (DataType::Integer, "http://www.w3.org/2001/XMLSchema#integer", "-42"),
    (DataType::Double, "http://www.w3.org/2001/XMLSchema#double", "2.5"),
    (DataType::Time, "http://www.w3.org/2001/XMLSchema#time", "08:30:00+01:00"),
    (DataType::Date, "http://www.w3.org/2001/XMLSchema#date", "2026-03-01"),
    (DataType::DateTime, "http://www.w3.org/2001/XMLSchema#dateTime", "2026-03-01T08:30:00Z"),
    (DataType::DayTimeDuration, "http://www.w3.org/2001/XMLSchema#dayTimeDuration", "P1DT12H"),
    (DataType::YearMonthDuration, "http://www.w3.org/2001/XMLSchema#yearMonthDuration", "P1Y6M"),
    (DataType::AnyUri, "http://www.w3.org/2001/XMLSchema#anyURI", "urn:example:a"),
    (DataType::HexBinary, "http://www.w3.org/2001/XMLSchema#hexBinary", "0FB8"),
    (DataType::Base64Binary, "http://www.w3.org/2001/XMLSchema#base64Binary", "D7g="),
    (DataType::Rfc822Name, "urn:oasis:names:tc:xacml:1.0:data-type:rfc822Name", "ann@example.org"),
    (DataType::X500Name, "urn:oasis:names:tc:xacml:1.0:data-type:x500Name", "cn=Ann, o=Example"),
    (DataType::IpAddress, "urn:oasis:names:tc:xacml:2.0:data-type:ipAddress", "192.0.2.1:80"),
    (DataType::DnsName, "urn:oasis:names:tc:xacml:2.0:data-type:dnsName", "*.example.org:80-90"),
    (DataType::CodedValue, "urn:hl7-org:v3#CV", "codeSystem|code"),
    (DataType::InstanceId, "urn:hl7-org:v3#II", "root|extension"),
];

impl DataType {
    /// The standard ones.
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        let standard = &TYPES[..Self::CodedValue as usize];
        standard.iter().map(|&(data_type, ..)| data_type)
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::all().find(|data_type| data_type.name() == name)
    }

    pub(crate) fn uri(self) -> &'static str {
        TYPES[self as usize].1
    }

    /// As it appears in the names of functions.
    pub(crate) fn name(self) -> &'static str {
        self.uri().rsplit(['#', ':']).next().unwrap_or_default()
    }

    pub(crate) fn example(self) -> &'static str {
        TYPES[self as usize].2
    }

    /// White space around a value counts only in a string.
    pub(crate) fn parse(self, written: &str) -> Option<Value> {
        let text = written.trim_matches(is_xml_space);
        let as_written = |content| Some(Typed::value(text, content));
        match self {
            Self::String => Some(written.into()),
            Self::Boolean => parse_boolean(text).map(Value::Bool),
            Self::Integer => text.parse().ok().map(Value::Integer),
            Self::Double => parse_double(text).map(Value::Decimal),
            Self::Time => Temporal::Time(text.parse().ok()?).into_value(),
            Self::Date => Temporal::Date(text.parse().ok()?).into_value(),
            Self::DateTime => Temporal::DateTime(text.parse().ok()?).into_value(),
            Self::DayTimeDuration => Temporal::DayTime(text.parse().ok()?).into_value(),
            Self::YearMonthDuration => Temporal::YearMonth(text.parse().ok()?).into_value(),
            Self::AnyUri => as_written(Content::Plain(self)),
            Self::HexBinary => {
                let bytes = HEXUPPER_PERMISSIVE.decode(text.as_bytes()).ok()?;
                Some(Typed::value(&HEXUPPER.encode(&bytes), Content::Plain(self)))
            }
            Self::Base64Binary => {
                let text = text.replace(is_xml_space, "");
                let bytes = BASE64.decode(text.as_bytes()).ok()?;
                Some(Typed::value(&BASE64.encode(&bytes), Content::Plain(self)))
            }
            Self::Rfc822Name => as_written(Content::Mailbox(Mailbox::parse(text)?)),
            Self::X500Name => as_written(Content::X500Name(X500Name::parse(text)?)),
            Self::IpAddress if names::is_ip_address(text) => as_written(Content::Plain(self)),
            Self::DnsName if names::is_dns_name(text) => as_written(Content::Plain(self)),
            Self::CodedValue | Self::InstanceId if text.contains('|') => {
                as_written(Content::Plain(self))
            }
            Self::IpAddress | Self::DnsName | Self::CodedValue | Self::InstanceId => None,
        }
    }

    /// Reads a value that came with no XACML type as if it had been written with this one.
    pub(crate) fn convert(self, value: &Value) -> Option<Value> {
        match (self, value) {
            (Self::String, Value::Text(text)) => Some(Value::Text(Arc::clone(text))),
            (_, Value::Text(text)) => self.parse(text),
            _ => self.parse(&value.to_string()),
        }
    }
}

pub(crate) fn is_xml_space(character: char) -> bool {
    matches!(character, ' ' | '\t' | '\n' | '\r')
}

pub(crate) fn parse_boolean(text: &str) -> Option<bool> {
    match text {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}

fn parse_double(text: &str) -> Option<f64> {
    // Rust also reads `inf`, `infinity` and `nan`, in any case.
    let is_numeral = !text.contains(['n', 'N']);
    (is_numeral || matches!(text, "INF" | "+INF" | "-INF" | "NaN")).then(|| text.parse().ok())?
}

/// The string that XACML makes of a single value.
pub(crate) fn lexical(value: &Value) -> Cow<'_, str> {
    match value {
        Value::Text(text) => Cow::Borrowed(text),
        Value::Typed(typed) => Cow::Borrowed(typed.text()),
        Value::Decimal(double) if double.is_infinite() => {
            Cow::Borrowed(if *double > 0.0 { "INF" } else { "-INF" })
        }
        Value::Decimal(double) => match format!("{double:E}") {
            scientific if scientific.contains('.') => scientific.into(),
            scientific => scientific.replace('E', ".0E").into(),
        },
        other => other.to_string().into(),
    }
}
