//! An attribute's value in JSON.

use serde_json::value::RawValue;

use crate::number::{InexactNumber, exact_number};
use crate::value::Value;

/// Why some JSON cannot be an attribute's value. It reads on from the attribute's name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum JsonValueError {
    #[error("must be text in quotes, a number, true, false or a list of those")]
    Shape,
    #[error("cannot be kept exactly: {0}")]
    Inexact(#[from] InexactNumber),
}

impl Value {
    /// Reads text, a number or a boolean, or a list of those as a set. It takes the JSON as it was
    /// written, since parsing it would round a large number.
    pub fn from_json(json: &str) -> Result<Self, JsonValueError> {
        match serde_json::from_str::<Vec<&RawValue>>(json) {
            Ok(members) => members.into_iter().map(scalar).collect(),
            Err(_) => scalar(serde_json::from_str(json).map_err(|_| JsonValueError::Shape)?),
        }
    }
}

fn scalar(json: &RawValue) -> Result<Value, JsonValueError> {
    let json = json.get();
    if json.starts_with(|first: char| first == '-' || first.is_ascii_digit()) {
        return Ok(exact_number(json)?);
    }
    match serde_json::from_str(json) {
        Ok(serde_json::Value::Bool(truth)) => Ok(truth.into()),
        Ok(serde_json::Value::String(text)) => Ok(text.into()),
        _ => Err(JsonValueError::Shape),
    }
}
