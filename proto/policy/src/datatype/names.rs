//! The names of mailboxes, directory entries and hosts.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::Chars;

use crate::text::nfc;

const MAX_X500_BYTES: usize = 16 << 10;

/// An `rfc822Name`. Case matters before the `@`, and not after it.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Mailbox {
    local: String,
    domain: String,
}

impl Mailbox {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (local, domain) = text.rsplit_once('@')?;
        let is_quoted = local.len() > 1 && local.starts_with('"') && local.ends_with('"');
        let is_word = |part: &str| !part.is_empty() && !part.contains(['@', ' ', '\t', '\n']);
        ((is_quoted || is_word(local)) && is_word(domain)).then(|| Self {
            local: nfc(local).into_owned(),
            domain: nfc(domain).to_lowercase(),
        })
    }

    /// The pattern is a whole address, a domain, or `.domain` for it and all that is under it.
    pub(crate) fn matches(&self, pattern: &str) -> bool {
        if pattern.contains('@') {
            return Self::parse(pattern).as_ref() == Some(self);
        }
        let pattern = pattern.to_lowercase();
        match pattern.strip_prefix('.') {
            Some(domain) => self.domain == domain || self.domain.ends_with(&pattern),
            None => self.domain == pattern,
        }
    }
}

/// A distinguished name (RFC 2253), normalised for comparison. Each part starts with a line break,
/// and is a sorted list of `type=value` between tabs. No value holds either, once it is normalised.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct X500Name(String);

impl X500Name {
    pub(super) fn parse(text: &str) -> Option<Self> {
        if text.len() > MAX_X500_BYTES {
            return None;
        }
        let (mut parts, mut part) = (String::new(), Vec::new());
        let mut rest = text;
        let mut has_more = !text.is_empty();
        while has_more {
            let (kind, after) = rest.split_once('=')?;
            let mut characters = after.chars();
            let (value, separator) = attribute_value(&mut characters)?;
            part.push(format!("{}={value}", attribute_type(kind)?));
            if separator != Some('+') {
                part.sort();
                parts.push('\n');
                parts += &std::mem::take(&mut part).join("\t");
            }
            (rest, has_more) = (characters.as_str(), separator.is_some());
        }
        Some(Self(parts))
    }

    pub(crate) fn is_within(&self, ancestor: &Self) -> bool {
        self.0.ends_with(&ancestor.0)
    }
}

fn attribute_type(written: &str) -> Option<String> {
    let lower = written.trim().to_ascii_lowercase();
    let keyword = match lower.strip_prefix("oid.").unwrap_or(&lower) {
        "2.5.4.3" => "cn",
        "2.5.4.6" => "c",
        "2.5.4.7" => "l",
        "2.5.4.8" => "st",
        "2.5.4.9" => "street",
        "2.5.4.10" => "o",
        "2.5.4.11" => "ou",
        "0.9.2342.19200300.100.1.1" => "uid",
        "0.9.2342.19200300.100.1.25" => "dc",
        "1.2.840.113549.1.9.1" => "emailaddress",
        other => other,
    };
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'-');
    (!keyword.is_empty() && keyword.bytes().all(is_allowed)).then(|| keyword.to_owned())
}

/// Reads a value and the separator after it, if any. Case and runs of spaces do not count.
fn attribute_value(characters: &mut Chars) -> Option<(String, Option<char>)> {
    let mut bytes = Vec::new();
    let mut is_quoted = false;
    let separator = loop {
        let literal = match characters.next() {
            None if is_quoted => return None,
            end @ (None | Some(',' | ';' | '+')) if !is_quoted => break end,
            Some('"') => {
                is_quoted = !is_quoted;
                continue;
            }
            Some('\\') => {
                let escaped = characters.next()?;
                if let Some(high) = escaped.to_digit(16) {
                    let low = characters.next()?.to_digit(16)?;
                    bytes.push((high * 16 + low) as u8);
                    continue;
                }
                escaped
            }
            other => other?,
        };
        bytes.extend(literal.encode_utf8(&mut [0; 4]).bytes());
    };
    let value = nfc(str::from_utf8(&bytes).ok()?).to_lowercase();
    let words: Vec<_> = value.split_whitespace().collect();
    Some((words.join(" "), separator))
}

/// `address[/mask][:[ports]]`, with an IPv6 address and mask each in square brackets.
pub(super) fn is_ip_address(text: &str) -> bool {
    let is_v6 = text.starts_with('[');
    let end = if is_v6 {
        text.rfind(']').map(|bracket| bracket + 1)
    } else {
        text.find(':')
    };
    let (addresses, ports) = text.split_at(end.unwrap_or(text.len()));
    let is_address = |part: &str| match part.strip_prefix('[').and_then(|p| p.strip_suffix(']')) {
        Some(bracketed) => is_v6 && bracketed.parse::<Ipv6Addr>().is_ok(),
        None => !is_v6 && part.parse::<Ipv4Addr>().is_ok(),
    };
    addresses.splitn(2, '/').all(is_address)
        && (matches!(ports, "" | ":") || ports.strip_prefix(':').is_some_and(is_port_range))
}

/// `host[:ports]`, where the host may start with `*.`.
pub(super) fn is_dns_name(text: &str) -> bool {
    let (host, ports) = text
        .split_once(':')
        .map_or((text, None), |(host, ports)| (host, Some(ports)));
    let host = host.strip_prefix("*.").unwrap_or(host);
    let host = host.strip_suffix('.').unwrap_or(host);
    let is_label = |label: &str| {
        !label.is_empty()
            && label.trim_matches('-') == label
            && label
                .bytes()
                .all(|b| b.is_ascii_alphanumeric() || b == b'-')
    };
    host.split('.').all(is_label) && ports.is_none_or(is_port_range)
}

/// `80`, `80-90`, `-90` or `80-`.
fn is_port_range(text: &str) -> bool {
    let is_end = |end: &str| end.is_empty() || !end.starts_with('+') && end.parse::<u16>().is_ok();
    !matches!(text, "" | "-") && text.splitn(2, '-').all(is_end)
}
