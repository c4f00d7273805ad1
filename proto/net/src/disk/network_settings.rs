//! The settings for proxies and certificates. They share `settings.toml` with [`Settings`], which
//! other programs build field by field, and which therefore cannot grow.

use std::path::{Path, PathBuf};

use phera_wire::{Error, Result};
use serde::Deserialize;
use toml::de::{DeTable, Deserializer};

use super::proxy::{Proxies, Proxy};
use super::settings::Settings;
use super::user_file::{explain_toml, with_plain_spaces};

const KEYS: [&str; 3] = ["proxy", "tls_cert", "tls_key"];

#[derive(Clone, Debug, Default, Deserialize)]
pub struct NetworkSettings {
    proxy: Option<Proxy>,
    tls_cert: Option<PathBuf>,
    tls_key: Option<PathBuf>,
}

#[derive(Clone)]
pub(crate) struct CertificateFiles {
    pub(crate) chain: PathBuf,
    pub(crate) key: PathBuf,
}

impl NetworkSettings {
    /// Takes `--proxy` from the command line, and returns the line that records it.
    pub fn adopt_proxy(&mut self, given: Option<String>) -> Result<String> {
        let Some(text) = given else {
            return Ok(String::new());
        };
        if self.proxy.is_some() {
            return Err(Error::bad_input(
                "settings.toml already sets `proxy`; change it there, and leave out --proxy",
            ));
        }
        let proxy = text.parse().map_err(Error::bad_input);
        self.proxy = Some(proxy.map_err(|error| error.context("--proxy"))?);
        Ok(format!("proxy = {}\n", toml::Value::from(text)))
    }

    pub(crate) fn requires_proxy(&self) -> bool {
        self.proxy.is_some()
    }

    pub(crate) fn proxies(&self) -> Proxies {
        Proxies::new(self.proxy.clone(), |name| std::env::var(name).ok())
    }

    pub(crate) fn certificate(&self) -> Option<CertificateFiles> {
        let (chain, key) = self.tls_cert.clone().zip(self.tls_key.clone())?;
        Some(CertificateFiles { chain, key })
    }

    /// Relative paths count from `folder`.
    pub(super) fn within(mut self, folder: &Path) -> Self {
        for path in [&mut self.tls_cert, &mut self.tls_key]
            .into_iter()
            .flatten()
        {
            *path = folder.join(&*path);
        }
        self
    }
}

/// Reads and checks the text of a `settings.toml`.
pub fn parse_settings(text: &str) -> Result<(Settings, NetworkSettings)> {
    let text = &*with_plain_spaces(text);
    let explain = |mut error: toml::de::Error| {
        // The line at fault is quoted, unless it may hold the proxy's password.
        let before = error.span().and_then(|at| text.get(..at.start));
        let line = before.map(|it| &text[it.rfind('\n').map_or(0, |end| end + 1)..]);
        let line = line.and_then(|it| it.lines().next()).unwrap_or_default();
        if line
            .split_once(':')
            .is_some_and(|(_, rest)| rest.contains('@'))
        {
            error.set_input(None);
            let number = before.unwrap_or_default().split('\n').count();
            return explain_toml(&error, text, &KEYS).context(format_args!("line {number}"));
        }
        error.set_input(Some(text));
        explain_toml(&error, text, &KEYS)
    };
    let mut table = DeTable::parse(text).map_err(explain)?;
    let network =
        NetworkSettings::deserialize(Deserializer::from(table.clone())).map_err(explain)?;
    for key in KEYS {
        table.get_mut().remove(key);
    }
    let settings = Settings::deserialize(Deserializer::from(table)).map_err(explain)?;
    settings.check()?;
    match network.tls_cert.is_some() == network.tls_key.is_some() {
        true => Ok((settings, network)),
        false => Err(Error::bad_input(
            "`tls_cert` and `tls_key` go together; set both, or neither for a self-signed certificate",
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(text: &str) -> String {
        parse_settings(text).unwrap_err().message
    }

    #[test]
    fn both_kinds_of_setting_share_one_file() {
        let (settings, network) = parse_settings("relay = false\nproxy = 'http://p:1'").unwrap();
        assert!(!settings.relay && network.requires_proxy());
        assert!(refusal("proxy = 'p'\nrelay = 3").contains("line 2"));
        assert!(refusal("tls_crt = 'c'").contains("did you mean `tls_cert`"));
        assert!(refusal("tls_cert = 'c'").contains("go together"));
    }

    #[test]
    fn no_refusal_shows_the_password() {
        for line in [
            "proxy = 'https://me:secret@p'",
            "proxy = http://me:secret@p",
            "porxy = 'http://me:secret@p'",
        ] {
            let refusal = refusal(&format!("relay = true\n{line}"));
            assert!(
                refusal.contains("line 2") && !refusal.contains("secret"),
                "{refusal}"
            );
        }
    }
}
