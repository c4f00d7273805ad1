//! Values of the XACML types that the policy language lacks, and the equality of all XACML values.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use oxsdatatypes::Decimal;

use super::{DataType, Mailbox, Temporal, X500Name};
use crate::text::nfc;
use crate::value::Value;

/// A value of a type that only XACML has, such as an `anyURI` or an `x500Name`.
#[derive(Debug)]
pub struct Typed {
    text: Box<str>,
    pub(crate) content: Content,
}

/// What the text of a value means.
#[derive(Debug)]
pub(crate) enum Content {
    /// No more than the text says.
    Plain(DataType),
    Temporal(Temporal),
    Mailbox(Mailbox),
    X500Name(X500Name),
    /// Of the type with this identifier. It can be passed on, but no function reads it.
    Foreign(Box<str>),
}

impl Typed {
    pub(crate) fn value(text: &str, content: Content) -> Value {
        let text = nfc(text).into();
        Value::Typed(Arc::new(Self { text, content }))
    }

    /// The identifier of the type.
    pub fn data_type(&self) -> &str {
        match &self.content {
            Content::Plain(data_type) => data_type.uri(),
            Content::Temporal(temporal) => temporal.data_type().uri(),
            Content::Mailbox(_) => DataType::Rfc822Name.uri(),
            Content::X500Name(_) => DataType::X500Name.uri(),
            Content::Foreign(uri) => uri,
        }
    }

    /// Names as they were written, and other values in canonical form.
    pub fn text(&self) -> &str {
        &self.text
    }
}

impl PartialEq for Typed {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text && self.data_type() == other.data_type()
    }
}

impl Eq for Typed {}

impl Hash for Typed {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.text.hash(state);
    }
}

/// Two values of one type are equal in XACML exactly when their keys are.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) enum Key<'a> {
    Text(&'a str),
    Double(u64),
    Temporal(Decimal),
    Mailbox(&'a Mailbox),
    X500Name(&'a X500Name),
    Itself(&'a Value),
}

impl<'a> Key<'a> {
    pub(crate) fn of(value: &'a Value) -> Self {
        match value {
            // NaN equals itself, as in XML Schema and the conformance suite.
            Value::Decimal(double) if double.is_nan() => Self::Double(f64::NAN.to_bits()),
            // Adding zero turns -0 into 0.
            Value::Decimal(double) => Self::Double((double + 0.0).to_bits()),
            Value::Typed(typed) => match &typed.content {
                Content::Plain(_) | Content::Foreign(_) => Self::Text(&typed.text),
                Content::Temporal(temporal) => temporal
                    .magnitude()
                    .map_or(Self::Itself(value), Self::Temporal),
                Content::Mailbox(mailbox) => Self::Mailbox(mailbox),
                Content::X500Name(name) => Self::X500Name(name),
            },
            _ => Self::Itself(value),
        }
    }
}
