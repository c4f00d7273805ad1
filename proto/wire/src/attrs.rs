//! Attributes of members and items, as they are typed, signed and handed to policies.

use std::collections::BTreeMap;
use std::fmt;

use phera_policy::{Attributes, Value, nfc};
use serde::{Deserialize, Serialize};

use crate::{Error, Result, codec};

/// Attributes travel with every query and hit, so they stay small.
const MAX_ENCODED_BYTES: usize = 8 << 10;
/// Marks a version whose file names may be searched. A manifest cannot gain a field, and every release
/// lets only the owner change an attribute. The dot keeps it apart from the names that users choose.
const INDEX_FILES: &str = "phera\u{b7}index-files";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Scalar {
    Text(String),
    Integer(i64),
    Decimal(f64),
    Boolean(bool),
}

impl Scalar {
    /// A number or a boolean if `text` reads back as exactly that, so `007` and `1.50` stay text.
    /// So does a whole number of over 64 bits, which policies still compare as a number.
    pub fn infer(text: &str) -> Self {
        let typed = if let Ok(integer) = text.parse() {
            Some(Self::Integer(integer))
        } else if let Ok(boolean) = text.parse() {
            Some(Self::Boolean(boolean))
        } else {
            text.parse()
                .ok()
                .filter(|number: &f64| number.is_finite() && text.contains('.'))
                .map(Self::Decimal)
        };
        typed
            .filter(|value| value.to_string() == text)
            .unwrap_or_else(|| Self::Text(nfc(text).into_owned()))
    }

    pub fn to_value(&self) -> Value {
        match self {
            Self::Text(text) => text.as_str().into(),
            Self::Integer(number) => (*number).into(),
            Self::Decimal(number) => (*number).into(),
            Self::Boolean(boolean) => (*boolean).into(),
        }
    }

    fn to_json(&self) -> serde_json::Value {
        match self {
            Self::Text(text) => text.as_str().into(),
            Self::Integer(number) => (*number).into(),
            Self::Decimal(number) => (*number).into(),
            Self::Boolean(boolean) => (*boolean).into(),
        }
    }
}

impl fmt::Display for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => text.fmt(f),
            Self::Integer(number) => number.fmt(f),
            Self::Decimal(number) => number.fmt(f),
            Self::Boolean(boolean) => boolean.fmt(f),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum AttrValue {
    One(Scalar),
    Set(Vec<Scalar>),
}

impl AttrValue {
    fn from_json(name: &str, text: &str) -> Result<Self> {
        let value = Value::from_json(text)
            .map_err(|cause| Error::bad_input(format_args!("the attribute {name:?} {cause}")))?;
        let scalar = |value: &Value| match *value {
            Value::Integer(number) => Scalar::Integer(number),
            Value::Decimal(number) => Scalar::Decimal(number),
            Value::Bool(boolean) => Scalar::Boolean(boolean),
            _ => Scalar::Text(value.as_text().unwrap_or_default().into()),
        };
        Ok(match &value {
            Value::Set(members) => Self::Set(members.iter().map(scalar).collect()),
            one => Self::One(scalar(one)),
        })
    }

    pub fn scalars(&self) -> &[Scalar] {
        match self {
            Self::One(scalar) => std::slice::from_ref(scalar),
            Self::Set(scalars) => scalars,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Attrs(pub BTreeMap<String, AttrValue>);

impl Attrs {
    /// Reads `K=V` pairs. Repeating a key gives a set, and `K:=JSON` gives exactly that type.
    pub fn from_pairs<S: AsRef<str>>(pairs: impl IntoIterator<Item = S>) -> Result<Self> {
        let mut attrs = Self::default();
        for pair in pairs {
            let pair = pair.as_ref();
            let (name, value) = pair.split_once('=').ok_or_else(|| {
                Error::bad_input(format_args!(
                    "{pair:?} is not an attribute: write KEY=VALUE, such as country=IT"
                ))
            })?;
            match name.strip_suffix(':') {
                Some(name) => drop(
                    attrs
                        .0
                        .insert(nfc(name).into_owned(), AttrValue::from_json(name, value)?),
                ),
                None => attrs.add(name, Scalar::infer(value)),
            }
        }
        Ok(attrs)
    }

    /// Adding to an attribute that is already there gives a set.
    pub fn add(&mut self, name: &str, value: Scalar) {
        let name = nfc(name).into_owned();
        let merged = match self.0.get(&name) {
            None => AttrValue::One(value),
            Some(earlier) => {
                let mut set = earlier.scalars().to_vec();
                if !set.contains(&value) {
                    set.push(value);
                }
                AttrValue::Set(set)
            }
        };
        self.0.insert(name, merged);
    }

    /// Refuses names that a policy could not spell or that would shadow a `reserved` one.
    pub fn check(&self, reserved: &[&str]) -> Result<()> {
        for (name, value) in &self.0 {
            if !is_spellable(name) {
                return Err(Error::bad_input(format_args!(
                    "{name:?} is not an attribute name: start with a letter, and use only \
                     letters, digits, '_' and '-'"
                )));
            }
            if reserved.contains(&name.as_str()) {
                return Err(Error::bad_input(format_args!(
                    "the attribute {name:?} is reserved, since phera fills it in; choose a name \
                     other than {}",
                    reserved.join(", ")
                )));
            }
            if value
                .scalars()
                .iter()
                .any(|v| matches!(v, Scalar::Decimal(n) if !n.is_finite()))
            {
                return Err(Error::bad_input(format_args!(
                    "{name:?} is not a finite number"
                )));
            }
        }
        if codec::encode(self).len() > MAX_ENCODED_BYTES {
            return Err(Error::bad_input(format_args!(
                "the attributes take more than {MAX_ENCODED_BYTES} bytes; use fewer or shorter ones"
            )));
        }
        Ok(())
    }

    pub fn to_attributes(&self) -> Attributes {
        let mut attributes = Attributes::default();
        for (name, value) in &self.0 {
            match value {
                AttrValue::One(scalar) => attributes.insert(name, scalar.to_value()),
                AttrValue::Set(set) => {
                    attributes.insert_set(name, set.iter().map(Scalar::to_value))
                }
            };
        }
        attributes
    }

    /// Whether they have the owner's mark for `--index-files`.
    pub fn indexes_files(&self) -> bool {
        self.0.contains_key(INDEX_FILES)
    }

    /// The same attributes, with or without that mark.
    #[must_use]
    pub fn indexing_files(mut self, is_marked: bool) -> Self {
        let mark = AttrValue::One(Scalar::Boolean(true));
        match is_marked {
            true => self.0.insert(INDEX_FILES.into(), mark),
            false => self.0.remove(INDEX_FILES),
        };
        self
    }

    /// Those that a user gave, without phera's own mark.
    pub fn given(&self) -> impl Iterator<Item = (&String, &AttrValue)> {
        self.0.iter().filter(|(name, _)| *name != INDEX_FILES)
    }

    /// The plain JSON object that commands print.
    pub fn to_json(&self) -> serde_json::Value {
        let plain = |value: &AttrValue| match value {
            AttrValue::One(scalar) => scalar.to_json(),
            AttrValue::Set(set) => set.iter().map(Scalar::to_json).collect(),
        };
        self.given()
            .map(|(name, value)| (name.clone(), plain(value)))
            .collect()
    }
}

fn is_spellable(name: &str) -> bool {
    let inner = |c: char| match c.is_ascii() {
        true => c.is_ascii_alphanumeric() || c == '_' || c == '-',
        false => !c.is_whitespace() && !c.is_control(),
    };
    name.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && name.chars().all(inner)
        && nfc(name) == name
}
