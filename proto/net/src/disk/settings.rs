//! `settings.toml`. Both daemons read one shape, so a testnet can give one table to all members.

use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use jiff::SignedDuration;
use phera_policy::loosely;
use phera_wire::{Error, MAX_VERSIONS, Result, TableKind};
use serde::de::value::StringDeserializer;
use serde::{Deserialize, Deserializer};

use super::address::{self, WebAddress};
use super::period::{Period, signed_period};
use super::user_file::as_text;
use crate::runtime::Clock;

const DAY: u64 = 24 * 3600;

/// `docs/reference/settings.md` explains each setting.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    #[serde(deserialize_with = "one_or_many")]
    pub listen: Vec<String>,
    #[serde(deserialize_with = "one_or_many")]
    pub advertise: Vec<String>,
    #[serde(deserialize_with = "whole_number")]
    pub max_connections: u32,
    #[serde(deserialize_with = "boolean")]
    pub relay: bool,
    #[serde(deserialize_with = "keyword")]
    pub log: LogLevel,
    #[serde(deserialize_with = "keyword")]
    pub log_format: LogFormat,
    pub web: WebAddress,
    #[serde(deserialize_with = "signed_period")]
    pub clock_offset: SignedDuration,
    #[serde(deserialize_with = "boolean")]
    pub audit: bool,
    pub audit_retention: Period,
    #[serde(deserialize_with = "required_size")]
    pub audit_max_size: ByteSize,

    // Nodes.
    pub store: Option<PathBuf>,
    #[serde(deserialize_with = "size")]
    pub capacity: Option<ByteSize>,
    #[serde(deserialize_with = "boolean")]
    pub recheck: bool,
    pub supernode: Option<String>,
    #[serde(deserialize_with = "one_or_many")]
    pub trusted_supernodes: Vec<String>,
    pub rebalance_interval: Period,
    #[serde(deserialize_with = "boolean")]
    pub direct: bool,
    #[serde(deserialize_with = "whole_number")]
    pub keep_versions: usize,
    pub keep_partial: Period,
    pub scrub_interval: Period,
    #[serde(deserialize_with = "size")]
    pub upload_limit: Option<ByteSize>,
    #[serde(deserialize_with = "size")]
    pub download_limit: Option<ByteSize>,
    #[serde(deserialize_with = "whole_number")]
    pub max_transfers: usize,
    pub offline_table: Option<TableKind>,

    // Supernodes.
    pub grant_life: Period,
    pub credential_life: Period,
    pub ticket_life: Period,
    pub repair_grace: Period,
    pub max_isolation: Period,
    pub offline_table_life: Period,
    pub query_timeout: Period,
    #[serde(deserialize_with = "whole_number")]
    pub snapshot_every: u64,
    #[serde(deserialize_with = "whole_number")]
    pub max_nodes: usize,
    #[serde(deserialize_with = "whole_number")]
    pub max_items: usize,
    #[serde(deserialize_with = "whole_number")]
    pub max_requests_per_second: u32,
}

impl Default for Settings {
    fn default() -> Self {
        let seconds = |n| Period(Duration::from_secs(n));
        Self {
            listen: Vec::new(),
            advertise: Vec::new(),
            max_connections: 16_384,
            relay: true,
            log: LogLevel::Info,
            log_format: LogFormat::Text,
            web: WebAddress::default(),
            clock_offset: SignedDuration::ZERO,
            audit: true,
            audit_retention: seconds(400 * DAY),
            audit_max_size: ByteSize::gb(4),
            store: None,
            capacity: None,
            recheck: true,
            supernode: None,
            trusted_supernodes: Vec::new(),
            rebalance_interval: seconds(30),
            direct: true,
            keep_versions: 10,
            keep_partial: seconds(7 * DAY),
            scrub_interval: seconds(7 * DAY),
            upload_limit: None,
            download_limit: None,
            max_transfers: 64,
            offline_table: None,
            grant_life: seconds(60),
            credential_life: seconds(7 * DAY),
            ticket_life: seconds(3 * DAY),
            repair_grace: seconds(600),
            max_isolation: seconds(DAY),
            offline_table_life: seconds(DAY),
            query_timeout: seconds(5),
            snapshot_every: 4096,
            max_nodes: 10_000,
            max_items: 250_000,
            max_requests_per_second: 2_000,
        }
    }
}

impl Settings {
    pub fn clock(&self) -> Clock {
        Clock::offset_by(self.clock_offset)
    }

    /// Refuses values that parse but could not work.
    pub fn check(&self) -> Result<()> {
        for listen in &self.listen {
            address::listening(listen).map_err(|error| error.context("`listen`"))?;
        }
        for advertised in &self.advertise {
            address::dialable(advertised).map_err(|error| error.context("`advertise`"))?;
        }
        let at_least = |period: Period, seconds| period.0 >= Duration::from_secs(seconds);
        let is_rate = |limit: Option<ByteSize>| limit.is_none_or(|rate| rate.as_u64() >= 1000);
        let rules = [
            (
                (1..=MAX_VERSIONS).contains(&self.keep_versions),
                "`keep_versions` must be 1 to 100",
            ),
            (
                at_least(self.grant_life, 1),
                "`grant_life` must be at least 1s",
            ),
            (
                at_least(self.credential_life, 2),
                "`credential_life` must be at least 2s",
            ),
            (
                at_least(self.max_isolation, 2),
                "`max_isolation` must be at least 2s",
            ),
            (
                at_least(self.scrub_interval, 1),
                "`scrub_interval` must be at least 1s",
            ),
            (
                at_least(self.rebalance_interval, 1),
                "`rebalance_interval` must be at least 1s",
            ),
            (
                at_least(self.query_timeout, 1),
                "`query_timeout` must be at least 1s",
            ),
            (
                is_rate(self.upload_limit),
                "`upload_limit` must be at least 1KB, or left out",
            ),
            (
                is_rate(self.download_limit),
                "`download_limit` must be at least 1KB, or left out",
            ),
            (
                self.snapshot_every >= 4,
                "`snapshot_every` must be at least 4",
            ),
            (
                self.max_connections > 0,
                "`max_connections` must be above zero",
            ),
            (
                (1..=4096).contains(&self.max_transfers),
                "`max_transfers` must be 1 to 4096",
            ),
            (
                self.max_requests_per_second > 0,
                "`max_requests_per_second` must be above zero",
            ),
            (
                at_least(self.audit_retention, 1),
                "`audit_retention` must be at least 1s",
            ),
            (
                self.audit_max_size >= ByteSize::kb(100),
                "`audit_max_size` must be at least 100KB",
            ),
            (
                at_least(self.offline_table_life, 2),
                "`offline_table_life` must be at least 2s",
            ),
            (
                self.audit || self.offline_table.is_none(),
                "`offline_table` needs `audit`, since nobody else sees what is served offline",
            ),
            (
                self.direct || self.offline_table.is_none(),
                "`offline_table` needs `direct`, since no relay is in reach offline",
            ),
            (
                self.direct || self.relay,
                "`direct` and `relay` cannot both be false",
            ),
        ];
        match rules.into_iter().find(|(holds, _)| !holds) {
            Some((_, rule)) => Err(Error::bad_input(rule)),
            None => Ok(()),
        }
    }
}

/// Takes a list of addresses from the command line, and returns the line that records it.
pub fn adopt_setting(name: &str, setting: &mut Vec<String>, given: Vec<String>) -> Result<String> {
    if given.is_empty() || given == *setting {
        return Ok(String::new());
    }
    if !setting.is_empty() {
        return Err(Error::bad_input(format_args!(
            "settings.toml already sets `{name}`; change it there, and leave out --{name}"
        )));
    }
    *setting = given;
    Ok(format!("{name} = {}\n", toml::Value::from(setting.clone())))
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

/// Also in quotes, or as `5.0`.
fn whole_number<'de, D: Deserializer<'de>, N: TryFrom<u64>>(input: D) -> Result<N, D::Error> {
    let text = as_text(input)?;
    let number: Option<u64> = text.strip_suffix(".0").unwrap_or(&text).trim().parse().ok();
    number.and_then(|it| it.try_into().ok()).ok_or_else(|| {
        serde::de::Error::custom(format_args!(
            "{text:?} is not a whole number in this setting's range"
        ))
    })
}

fn boolean<'de, D: Deserializer<'de>>(input: D) -> Result<bool, D::Error> {
    let text = as_text(input)?;
    let neither = |_| serde::de::Error::custom(format_args!("{text:?} is neither true nor false"));
    loosely(&text).parse().map_err(neither)
}

/// In any case.
fn keyword<'de, D: Deserializer<'de>, K: Deserialize<'de>>(input: D) -> Result<K, D::Error> {
    K::deserialize(StringDeserializer::new(loosely(&as_text(input)?)))
}

fn size<'de, D: Deserializer<'de>>(input: D) -> Result<Option<ByteSize>, D::Error> {
    required_size(input).map(Some)
}

fn required_size<'de, D: Deserializer<'de>>(input: D) -> Result<ByteSize, D::Error> {
    let text = as_text(input)?;
    text.parse().map_err(|_| {
        serde::de::Error::custom(format_args!(
            "{text:?} is not a size: write one such as \"500 MB\" or \"2 GiB\""
        ))
    })
}

fn one_or_many<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected text in quotes, or a list of texts")]
    enum Texts {
        One(String),
        Many(Vec<String>),
    }
    Ok(match Texts::deserialize(input)? {
        Texts::One(text) => vec![text],
        Texts::Many(texts) => texts,
    })
}

#[cfg(test)]
mod tests {
    use crate::disk::parse_settings;

    #[test]
    fn settings_mean_the_same_however_they_are_typed() {
        let read = |text| parse_settings(text).map(|(settings, _)| format!("{settings:?}"));
        let clean = read("keep_versions = 5\nlog = 'warn'\nrecheck = false\nstore = 'a\u{a0}b'");
        let typed =
            read("keep_versions =\u{a0}'5'\nlog = 'WARN'\nrecheck = 'False'\nstore = 'a\u{a0}b'");
        assert_eq!(typed.unwrap(), clean.unwrap());
        for wrong in [
            "keep_versions = 5.5",
            "max_connections = 4294967297",
            "recheck = 'maybe'",
        ] {
            assert!(read(wrong).unwrap_err().message.contains(wrong));
        }
    }
}
