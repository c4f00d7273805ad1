//! Reports on quotas, running uses, mutable attributes and terms.

use std::fmt::{self, Display, Formatter};

use phera_net::terminal::{Report, list, one_line, size, table};
use phera_policy::usage::Unit;
use phera_wire::message::{Line, TermsOfUse, Whose};
use phera_wire::{Datasets, ItemName, MemberName, NetworkId};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Usage {
    meters: Vec<MeterRow>,
    stored: Vec<StoredRow>,
    running: Vec<RunningRow>,
    attributes: Vec<AttributeRow>,
    accepted: Vec<AcceptedRow>,
    wall: OwnWall,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct MeterRow {
    author: MemberName,
    item: Option<ItemName>,
    block: String,
    clause: String,
    group: String,
    unit: String,
    used: u64,
    limit: u64,
    until: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct StoredRow {
    pub(crate) host: MemberName,
    pub(crate) group: String,
    /// Known only at the host itself.
    pub(crate) clause: Option<String>,
    pub(crate) used: u64,
    pub(crate) limit: Option<u64>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct RunningRow {
    subject: MemberName,
    item: ItemName,
    since: String,
    sent: u64,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct AttributeRow {
    author: MemberName,
    of: String,
    name: String,
    value: i64,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct AcceptedRow {
    subject: MemberName,
    author: MemberName,
    name: String,
    time: String,
    /// The hash of the text, and the key that signed for it.
    text: String,
    key: String,
    /// The signed acceptance, encoded, in hex.
    signed: String,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
struct OwnWall {
    granted: Datasets,
    denied: Datasets,
}

impl Usage {
    pub(crate) fn new(lines: Vec<Line>, stored: Vec<StoredRow>, network: NetworkId) -> Self {
        let mut usage = Self {
            stored,
            ..Self::default()
        };
        lines.into_iter().for_each(|line| usage.add(line, network));
        usage
    }

    fn add(&mut self, line: Line, network: NetworkId) {
        match line {
            Line::Meter {
                rulebook,
                clause,
                group,
                unit,
                used,
                most,
                until,
            } => self.meters.push(MeterRow {
                author: rulebook.author,
                item: rulebook.item,
                block: rulebook.block,
                clause,
                group,
                unit: if unit == Unit::Bytes { "bytes" } else { "uses" }.into(),
                used,
                limit: most,
                until: until.to_string(),
            }),
            Line::Running {
                subject,
                item,
                since,
                sent,
            } => self.running.push(RunningRow {
                subject,
                item,
                since: since.to_string(),
                sent,
            }),
            Line::Attribute {
                author,
                whose,
                name,
                value,
            } => {
                let of = match whose {
                    Whose::Member(member) => member.to_string(),
                    Whose::Item(item) => item.to_string(),
                };
                self.attributes.push(AttributeRow {
                    author,
                    of,
                    name,
                    value,
                });
            }
            // It is shown as evidence that this key accepted the terms, so the signature must hold.
            Line::Accepted {
                subject,
                acceptance,
            } => {
                self.accepted.extend(
                    acceptance
                        .verify(acceptance.signer(), network)
                        .map(|given| AcceptedRow {
                            subject,
                            author: given.author.clone(),
                            name: given.name.clone(),
                            time: given.time.to_string(),
                            text: given.text.to_string(),
                            key: acceptance.signer().to_string(),
                            signed: data_encoding::HEXLOWER
                                .encode(&phera_wire::codec::encode(&acceptance)),
                        }),
                )
            }
            Line::Wall(wall) => {
                self.wall = OwnWall {
                    granted: wall.inside,
                    denied: wall.barred,
                }
            }
        }
    }
}

impl Display for Usage {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        /// Writes a table if it has rows, and says whether it did.
        fn section<T, const N: usize>(
            f: &mut Formatter<'_>,
            heading: [&str; N],
            rows: &[T],
            row: impl Fn(&T) -> [String; N],
        ) -> Result<bool, fmt::Error> {
            if !rows.is_empty() {
                table(f, heading, rows.iter().map(row))?;
                writeln!(f)?;
            }
            Ok(!rows.is_empty())
        }

        let shown = [
            section(
                f,
                ["UNDER", "QUOTA", "OF", "USED", "UNTIL"],
                &self.meters,
                |row| {
                    let under = row.item.as_ref().map_or_else(
                        || format!("{} of {}", row.block, row.author),
                        ToString::to_string,
                    );
                    let used = if row.unit == "bytes" {
                        size(row.used).to_string()
                    } else {
                        row.used.to_string()
                    };
                    [
                        under,
                        row.clause.clone(),
                        row.group.clone(),
                        used,
                        row.until.clone(),
                    ]
                },
            )?,
            section(
                f,
                ["STORED AT", "OF", "USED", "LIMIT"],
                &self.stored,
                |row| {
                    [
                        row.host.to_string(),
                        row.group.clone(),
                        size(row.used).to_string(),
                        list(&row.clause),
                    ]
                },
            )?,
            section(f, ["IN USE", "BY", "SINCE", "SENT"], &self.running, |row| {
                [
                    row.item.to_string(),
                    row.subject.to_string(),
                    row.since.clone(),
                    size(row.sent).to_string(),
                ]
            })?,
            section(
                f,
                ["ATTRIBUTE", "OF", "VALUE", "KEPT BY"],
                &self.attributes,
                |row| {
                    [
                        row.name.clone(),
                        row.of.clone(),
                        row.value.to_string(),
                        row.author.to_string(),
                    ]
                },
            )?,
            section(
                f,
                ["TERMS", "OF", "ACCEPTED BY", "WHEN"],
                &self.accepted,
                |row| {
                    [
                        row.name.clone(),
                        row.author.to_string(),
                        row.subject.to_string(),
                        row.time.clone(),
                    ]
                },
            )?,
            section(
                f,
                ["HAS READ FROM", "MAY NOT READ"],
                &Vec::from_iter((!self.wall.granted.is_empty()).then_some(&self.wall)),
                |wall| [list(&wall.granted), list(&wall.denied)],
            )?,
        ];
        if shown.contains(&true) {
            Ok(())
        } else {
            f.write_str("Nothing is recorded for this member, or under its rules.")
        }
    }
}

impl Report for Usage {}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct ShownTerms {
    pub(crate) item: ItemName,
    pub(crate) terms: Vec<TermsOfUse>,
}

impl Display for ShownTerms {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.terms.is_empty() {
            return write!(f, "{} asks you to accept no terms.", self.item);
        }
        for TermsOfUse { author, name, text } in &self.terms {
            writeln!(f, "The terms \"{}\" of {author}:", one_line(name))?;
            text.lines()
                .try_for_each(|line| writeln!(f, "  | {line}"))?;
        }
        Ok(())
    }
}

impl Report for ShownTerms {}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Adjusted {
    pub(crate) name: String,
    pub(crate) of: String,
    pub(crate) value: i64,
}

impl Display for Adjusted {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {} is now {}", self.name, self.of, self.value)
    }
}

impl Report for Adjusted {}

#[cfg(test)]
mod tests {
    use phera_wire::{Acceptance, Identity, Signed, Time};

    use super::*;

    #[test]
    fn an_acceptance_is_shown_only_if_its_signature_holds() {
        let (reader, name) = (Identity::generate(), || "bob@vu".parse().unwrap());
        let [here, elsewhere] = [(); 2].map(|()| NetworkId::of(Identity::generate().key()));
        let accepted = |terms: &str, network| {
            let claim = Acceptance {
                author: name(),
                name: terms.into(),
                text: Acceptance::digest(terms),
                time: Time::default(),
            };
            Line::Accepted {
                subject: name(),
                acceptance: Signed::new(&claim, &reader, network),
            }
        };
        let lines = vec![accepted("forged", elsewhere), accepted("real", here)];
        let shown = Usage::new(lines, Vec::new(), here).accepted;
        assert_eq!(Vec::from_iter(shown.iter().map(|row| &row.name)), ["real"]);
    }
}
