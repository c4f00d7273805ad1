//! Names of members and items. Each is checked when it is parsed or decoded.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use phera_policy::nfc;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

const MAX_LABEL_BYTES: usize = 128;
const MAX_ITEM_PATH_BYTES: usize = 1024;

/// Characters that move a terminal's cursor, reorder text or take no room, and so could disguise
/// one name as another. The joiners that Persian, Indic scripts and emoji need are allowed.
fn is_deceptive(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{200b}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}

/// The name of a person, organisation, role or network, in any script.
#[derive(
    Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(try_from = "String", into = "String")]
pub struct Label(Arc<str>);

impl Label {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Label {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = nfc(text);
        let allowed = |c: char| match c.is_ascii() {
            true => c.is_ascii_alphanumeric() || "-_.".contains(c),
            false => !c.is_whitespace() && !is_deceptive(c),
        };
        let starts_well = text.chars().next().is_some_and(char::is_alphanumeric);
        if starts_well && text.len() <= MAX_LABEL_BYTES && text.chars().all(allowed) {
            return Ok(Self(text.as_ref().into()));
        }
        Err(Error::bad_input(format_args!(
            "{text:?} is not a valid name: start with a letter or digit, use only letters, digits, \
             '-', '_' and '.', and stay within {MAX_LABEL_BYTES} bytes"
        )))
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// `alice@unimi`. Supernodes are named the same way.
#[derive(
    Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(try_from = "String", into = "String")]
pub struct MemberName {
    pub name: Label,
    pub org: Label,
}

impl FromStr for MemberName {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (name, org) = text.split_once('@').ok_or_else(|| {
            Error::bad_input(format_args!(
                "{text:?} is not a member: write NAME@ORG, such as alice@unimi"
            ))
        })?;
        Ok(Self {
            name: name.parse()?,
            org: org.parse()?,
        })
    }
}

impl fmt::Display for MemberName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.name, self.org)
    }
}

/// `alice@unimi/reports/q3.csv`.
#[derive(
    Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(try_from = "String", into = "String")]
pub struct ItemName {
    owner: MemberName,
    path: Arc<str>,
}

impl ItemName {
    pub fn new(owner: MemberName, path: &str) -> Result<Self> {
        let path = nfc(path);
        let fault = if path.len() > MAX_ITEM_PATH_BYTES {
            "it is longer than 1024 bytes"
        } else if path.split('/').any(|part| matches!(part, "" | "." | "..")) {
            "no part between slashes may be empty, '.' or '..'"
        } else if path.chars().any(is_deceptive) {
            "it holds a control character"
        } else {
            return Ok(Self {
                owner,
                path: path.as_ref().into(),
            });
        };
        Err(Error::bad_input(format_args!(
            "{path:?} is not a valid item name: {fault}"
        )))
    }

    /// For a path that was taken from another name.
    pub(crate) fn known_valid(owner: MemberName, path: &str) -> Self {
        let path = path.into();
        Self { owner, path }
    }

    /// Reads a full name, or the short name of an item of `me`.
    pub fn resolve(text: &str, me: &MemberName) -> Result<Self> {
        match text.split_once('/') {
            Some((owner, _)) if owner.contains('@') => text.parse(),
            _ => Self::new(me.clone(), text),
        }
    }

    pub fn owner(&self) -> &MemberName {
        &self.owner
    }

    /// The name without its owner, which policies read as `item.name`.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// The name up to its last slash, if it has one.
    pub fn parent(&self) -> Option<ItemName> {
        Some(Self {
            owner: self.owner.clone(),
            path: self.path.rsplit_once('/')?.0.into(),
        })
    }
}

impl FromStr for ItemName {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (owner, path) = text.split_once('/').ok_or_else(|| {
            Error::bad_input(format_args!(
                "{text:?} is not an item: write OWNER/NAME, such as alice@unimi/q3.csv"
            ))
        })?;
        Self::new(owner.parse()?, path)
    }
}

impl fmt::Display for ItemName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.owner, self.path)
    }
}

macro_rules! travels_as_text {
    ($($name:ty),*) => {$(
        impl TryFrom<String> for $name {
            type Error = Error;

            fn try_from(text: String) -> Result<Self> {
                text.parse()
            }
        }

        impl From<$name> for String {
            fn from(name: $name) -> String {
                name.to_string()
            }
        }
    )*};
}

travels_as_text!(Label, MemberName, ItemName);
