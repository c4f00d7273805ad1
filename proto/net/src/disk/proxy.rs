//! HTTP proxies, as the `proxy` setting and the environment name them.

use std::fmt::{self, Debug, Display, Formatter};
use std::net::IpAddr;
use std::str::FromStr;

use data_encoding::BASE64;
use ipnet::IpNet;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use url::Url;

use super::address::{Endpoint, Family, Host};

/// It is shown without its password.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Proxy {
    pub(crate) host: Host,
    pub(crate) port: u16,
    /// `name:password`.
    credentials: Option<Vec<u8>>,
}

impl Proxy {
    pub(crate) fn basic_credentials(&self) -> Option<String> {
        self.credentials.as_deref().map(|it| BASE64.encode(it))
    }
}

impl FromStr for Proxy {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "this is not a proxy's address: write one such as \
            \"http://proxy.example:3128\" or \"http://NAME:PASSWORD@proxy.example:3128\", with \
            %23 for a # in the password, %2F for a / and %3F for a ?";
        let url = match text.trim() {
            text if text.contains("://") => Url::parse(text),
            text => Url::parse(&format!("http://{text}")),
        };
        let url = url.map_err(|_| FORM)?;
        if url.scheme() != "http" {
            return Err(
                "only an http:// proxy can be used, also for addresses with TLS; write one such \
                 as \"http://proxy.example:3128\"",
            );
        } else if url.path() != "/" || url.query().is_some() || url.fragment().is_some() {
            return Err(FORM);
        }
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let credentials = format!("{}:{}", url.username(), url.password().unwrap_or_default());
        Ok(Self {
            host: Host::named(host, Family::Either).ok_or(FORM)?,
            port: url.port_or_known_default().ok_or(FORM)?,
            credentials: (credentials != ":").then(|| percent_decode_str(&credentials).collect()),
        })
    }
}

impl TryFrom<String> for Proxy {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl Display for Proxy {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&self.host.with_port(self.port))
    }
}

impl Debug for Proxy {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

/// Which proxy a member uses, and when.
pub(crate) enum Proxies {
    None,
    /// The setting: every connection goes through it.
    Required(Proxy),
    /// The environment's: tried when a direct dial fails, but for the hosts in `NO_PROXY`.
    Fallback {
        proxy: Proxy,
        except: String,
    },
}

impl Proxies {
    pub(crate) fn new(setting: Option<Proxy>, variable: impl Fn(&str) -> Option<String>) -> Self {
        let read = |name: &str| {
            let spellings = [name.to_lowercase(), name.to_owned()];
            let mut values = spellings.iter().filter_map(|name| variable(name));
            values.find(|value| !value.trim().is_empty())
        };
        match (setting, read("HTTPS_PROXY").map(|it| it.parse())) {
            (Some(proxy), _) => Self::Required(proxy),
            (None, None) => Self::None,
            (None, Some(Ok(proxy))) => Self::Fallback {
                proxy,
                except: read("NO_PROXY").unwrap_or_default().to_lowercase(),
            },
            (None, Some(Err(cause))) => {
                tracing::warn!("HTTPS_PROXY is ignored: {cause}");
                Self::None
            }
        }
    }

    /// Loopback is dialled directly, unless the proxy too is on this machine.
    pub(crate) fn required_for(&self, endpoint: &Endpoint) -> Option<&Proxy> {
        match self {
            Self::Required(proxy) if proxy.host.is_loopback() || !endpoint.host.is_loopback() => {
                Some(proxy)
            }
            _ => None,
        }
    }

    /// Never for loopback, which to a proxy is another machine.
    pub(crate) fn fallback_for(&self, endpoint: &Endpoint) -> Option<&Proxy> {
        let Self::Fallback { proxy, except } = self else {
            return None;
        };
        let mut entries = except.split([',', ' ']).filter(|it| !it.is_empty());
        let is_exempt = endpoint.host.is_loopback() || entries.any(|it| names(it, endpoint));
        (!is_exempt).then_some(proxy)
    }
}

/// Whether one entry of `NO_PROXY` covers an endpoint.
fn names(entry: &str, endpoint: &Endpoint) -> bool {
    let with_port = entry.strip_suffix(&format!(":{}", endpoint.port));
    let entry = with_port.unwrap_or(entry).trim_matches(['[', ']']);
    match &endpoint.host {
        _ if entry == "*" => true,
        Host::Ip(ip) => {
            entry.parse::<IpAddr>() == Ok(*ip)
                || entry.parse::<IpNet>().is_ok_and(|it| it.contains(ip))
        }
        Host::Name(name, _) => {
            let domain = entry.trim_start_matches('*').trim_matches('.');
            format!(".{}", name.to_lowercase().trim_end_matches('.'))
                .ends_with(&format!(".{domain}"))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proxy_is_read_as_curl_reads_it_and_shown_without_its_password() {
        let proxy: Proxy = "http://ward%5C7:p%40ss:w@[::1]:3128/".parse().unwrap();
        assert_eq!(proxy.credentials.as_deref(), Some(&br"ward\7:p@ss:w"[..]));
        assert_eq!(format!("{proxy} {proxy:?}"), "[::1]:3128 [::1]:3128");
        let bare: Proxy = " proxy.example:8080 ".parse().unwrap();
        assert_eq!((bare.port, bare.credentials), (8080, None));
        for wrong in [
            "",
            "socks5://proxy:1080",
            "http://a:1#b@proxy",
            "http://p/wpad.pac",
        ] {
            assert!(wrong.parse::<Proxy>().is_err(), "{wrong}");
        }
    }

    #[test]
    fn the_environments_proxy_spares_loopback_and_what_no_proxy_names() {
        let proxies = Proxies::new(None, |name| match name {
            "HTTPS_PROXY" => Some("proxy:3128".into()),
            "no_proxy" => Some("*.Ward.example, lab.example:443,10.1.0.0/16,2001:db8::1".into()),
            _ => None,
        });
        let is_proxied = |text| {
            proxies
                .fallback_for(&Endpoint::parse(text).unwrap())
                .is_some()
        };
        for spared in [
            "/ip4/127.0.0.1/tcp/1",
            "/dns/sn.ward.example/tcp/1",
            "/dns/lab.example/tcp/443",
            "/ip4/10.1.2.3/tcp/1",
            "/ip6/2001:db8::1/tcp/2",
        ] {
            assert!(!is_proxied(spared), "{spared}");
        }
        for proxied in [
            "/dns/onward.example/tcp/1",
            "/dns/lab.example/tcp/4710",
            "/ip4/10.2.0.1/tcp/1",
        ] {
            assert!(is_proxied(proxied), "{proxied}");
        }
    }

    #[test]
    fn another_machines_proxy_is_not_asked_for_loopback() {
        let is_proxied = |proxy: &str, to| {
            let proxies = Proxies::new(proxy.parse().ok(), |_| None);
            proxies
                .required_for(&Endpoint::parse(to).unwrap())
                .is_some()
        };
        assert!(is_proxied("proxy:1", "/ip4/10.0.0.1/tcp/1"));
        assert!(!is_proxied("proxy:1", "/ip4/127.0.0.1/tcp/1"));
        assert!(is_proxied("localhost:1", "/ip4/127.0.0.1/tcp/1"));
    }
}
