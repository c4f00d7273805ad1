//! A member's profile, in the detail that editing it needs.

use phera_wire::{AttrValue, Digest, Label, Member, MemberName, Scalar};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct ShownProfile {
    member: MemberName,
    /// Give it to `amend` as `base`, so that no change made since is overwritten.
    revision: String,
    roles: Vec<Label>,
    attrs: Vec<TypedAttribute>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct TypedAttribute {
    name: String,
    /// Whether it is a set, which may have one value or none.
    set: bool,
    values: Vec<TypedValue>,
}

/// A number is spelt out, since not every reader of JSON keeps all its digits.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(tag = "type", content = "text", rename_all = "lowercase")]
enum TypedValue {
    Text(String),
    Number(String),
    Boolean(String),
}

impl From<&Scalar> for TypedValue {
    fn from(value: &Scalar) -> Self {
        match value {
            Scalar::Text(text) => Self::Text(text.clone()),
            Scalar::Integer(number) => Self::Number(number.to_string()),
            // Unlike `Display`, this keeps the point of 3.0.
            Scalar::Decimal(number) => Self::Number(format!("{number:?}")),
            Scalar::Boolean(truth) => Self::Boolean(truth.to_string()),
        }
    }
}

impl ShownProfile {
    pub(crate) fn of(member: &Member) -> Self {
        let attribute = |(name, value): (&String, &AttrValue)| TypedAttribute {
            name: name.clone(),
            set: matches!(value, AttrValue::Set(_)),
            values: value.scalars().iter().map(Into::into).collect(),
        };
        Self {
            member: member.name().clone(),
            revision: revision(member),
            roles: member.profile.roles.iter().cloned().collect(),
            attrs: member.profile.attrs.0.iter().map(attribute).collect(),
        }
    }
}

/// It changes with the profile or the key, and not with a renewal.
pub(crate) fn revision(member: &Member) -> String {
    Digest::of("profile", &(member.key, &member.profile)).to_string()
}
