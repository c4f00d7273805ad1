//! Reading what a user writes about readers and replicas.

use phera_policy::nfc;
use phera_wire::{AttrValue, Attrs, Error, MemberName, ReplicationSpec, Result, Scalar};
use serde::{Deserialize, Serialize};

/// Whom a preview is for. A daemon of the first release cannot read a member here, and so says that
/// rather than preview for somebody else.
#[derive(Clone, Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum PreviewReader {
    Described(Attrs),
    /// `NAME@ORG`, or `NAME` in the node's own organisation.
    Member(String),
}

impl Default for PreviewReader {
    fn default() -> Self {
        Self::Described(Attrs::default())
    }
}

impl PreviewReader {
    /// A name alone is a member. Anything more is a [`typical_reader`].
    pub(crate) fn parse(text: &str) -> Result<Self> {
        match text.contains(['=', ',']) {
            true => typical_reader(text).map(Self::Described),
            false => Ok(Self::Member(text.trim().into())),
        }
    }
}

/// `spread` names a host attribute, and each of `audience` is a [`typical_reader`].
pub(crate) fn replication_spec(
    replicas: u32,
    spread: Option<&str>,
    audience: &[String],
) -> Result<ReplicationSpec> {
    Ok(ReplicationSpec {
        replicas,
        spread: spread.map(|name| nfc(name.strip_prefix("host.").unwrap_or(name)).into_owned()),
        audience: audience
            .iter()
            .map(|reader| typical_reader(reader))
            .collect::<Result<_>>()?,
    })
}

/// Reads `org=vu,role=researcher,clearance=2`, in which `bob@vu` gives a name and an organisation.
pub(crate) fn typical_reader(text: &str) -> Result<Attrs> {
    let (mut pairs, mut named, mut roles) = (Vec::new(), Vec::new(), Vec::new());
    let text_of = |text: &str| Scalar::Text(nfc(text).into_owned());
    for part in text
        .split(',')
        .map(|part| part.trim().trim_start_matches("subject."))
    {
        match part.split_once('=') {
            Some(("role" | "roles", role)) => roles.push(text_of(role)),
            Some((key @ ("name" | "org"), value)) => named.push((key, text_of(value))),
            None if part.contains('@') => {
                let member: MemberName = part.parse()?;
                named.extend([
                    ("name", text_of(member.name.as_str())),
                    ("org", text_of(member.org.as_str())),
                ]);
            }
            _ => pairs.push(part),
        }
    }
    let mut reader = Attrs::from_pairs(pairs)?;
    for (key, value) in named {
        if reader.0.insert(key.into(), AttrValue::One(value)).is_some() {
            return Err(Error::bad_input(format_args!(
                "a reader has one {key}; repeat --audience for each kind of reader"
            )));
        }
    }
    reader.0.insert("roles".into(), AttrValue::Set(roles));
    Ok(reader)
}
