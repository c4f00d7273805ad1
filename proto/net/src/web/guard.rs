//! Who is let in.
//!
//! A browser sends a cookie of 127.0.0.1 to every port there, whoever listens on it. So a browser
//! gets no cookie: its page keeps a session key in its own origin's storage, and sends it as a
//! header, which no other site can make it do. Other clients get that key as a cookie, named after
//! the port so that one jar serves several daemons. The key dies with the process, since the port
//! may then pass to anyone.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use axum::extract::{ConnectInfo, Request, State};
use axum::http::header::{
    AUTHORIZATION, CACHE_CONTROL, CONTENT_SECURITY_POLICY, COOKIE, HOST, ORIGIN, REFERRER_POLICY,
    SET_COOKIE, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS, X_FRAME_OPTIONS,
};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, Uri};
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};
use blake3::{Hash, hash};
use data_encoding::HEXLOWER;
use phera_wire::{Error, random_bytes};
use serde::Deserialize;

use super::capped::Place;
use super::{DOWNLOADS, failure};
use crate::disk::Program;

/// Trusted types turn any use of text as markup into an error.
const PAGE_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'";

/// Secrets are held as hashes, which compare in constant time.
pub(super) struct Guard {
    pub(super) program: Program,
    token: Hash,
    metrics_token: Hash,
    pub(super) session: String,
    cookie_name: String,
}

#[derive(Debug, PartialEq)]
enum Refusal {
    ForeignHost,
    ForeignOrigin,
    NoToken,
}

impl Guard {
    pub(super) fn new(program: Program, address: SocketAddr, token: &str, metrics: &str) -> Self {
        Self {
            program,
            token: hash(token.as_bytes()),
            metrics_token: hash(metrics.as_bytes()),
            session: secret(),
            cookie_name: format!("phera-{}", address.port()),
        }
    }

    fn check(&self, uri: &Uri, headers: &HeaderMap) -> Result<(), Refusal> {
        let [host] = values(headers, HOST).collect::<Vec<_>>()[..] else {
            return Err(Refusal::ForeignHost);
        };
        if !is_loopback(host) || uri.authority().is_some_and(|other| *other != *host) {
            return Err(Refusal::ForeignHost);
        }
        if values(headers, ORIGIN).any(|origin| origin.strip_prefix("http://") != Some(host)) {
            return Err(Refusal::ForeignOrigin);
        }
        let is_member = self.is_member(headers);
        let is_allowed = match uri.path() {
            "/metrics" => {
                let offered = bearer(headers).map(str::to_owned).or_else(|| token_in(uri));
                is_member || offered.is_some_and(|key| hash(key.as_bytes()) == self.metrics_token)
            }
            "/" | "/login" | "/healthz" | "/readyz" => true,
            path => is_member || path.starts_with("/page/") || path.starts_with(DOWNLOADS),
        };
        is_allowed.then_some(()).ok_or(Refusal::NoToken)
    }

    fn is_member(&self, headers: &HeaderMap) -> bool {
        let mut offered = bearer(headers).into_iter().chain(self.cookies(headers));
        offered.any(|key| self.opens_all(key))
    }

    fn opens_all(&self, key: &str) -> bool {
        [self.token, hash(self.session.as_bytes())].contains(&hash(key.as_bytes()))
    }

    fn cookies<'a>(&'a self, headers: &'a HeaderMap) -> impl Iterator<Item = &'a str> {
        values(headers, COOKIE)
            .flat_map(|line| line.split(';'))
            .filter_map(|pair| pair.trim().split_once('='))
            .filter_map(|(name, value)| (name == self.cookie_name).then_some(value))
    }

    fn refuse(&self, refusal: &Refusal) -> Response {
        let program = self.program.name();
        let message = match refusal {
            Refusal::ForeignHost => "the Host header must name 127.0.0.1, [::1] or localhost",
            Refusal::ForeignOrigin => "requests from other sites are refused",
            Refusal::NoToken => {
                let error = Error::denied(format_args!(
                    "the token is missing or wrong; open the link that `{program} status` prints, \
                     or send the content of DIR/web.token as `Authorization: Bearer`"
                ));
                let challenge = [(WWW_AUTHENTICATE, "Bearer")];
                return (StatusCode::UNAUTHORIZED, challenge, failure(&error)).into_response();
            }
        };
        failure(&Error::denied(message))
    }
}

/// A value that is not text is taken as empty, and so matches nothing.
fn values(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let all = headers.get_all(name).into_iter();
    all.map(|value| value.to_str().unwrap_or_default())
}

/// Any port will do, since a tunnel changes it. A name that DNS could point here will not.
fn is_loopback(host: &str) -> bool {
    let authority = host.parse::<Authority>().ok();
    let authority = authority.filter(|_| !host.contains('@'));
    authority.is_some_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    })
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, key) = values(headers, AUTHORIZATION).next()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(key.trim())
}

fn token_in(uri: &Uri) -> Option<String> {
    #[derive(Deserialize)]
    struct Query {
        token: String,
    }
    let query: Query = serde_html_form::from_str(uri.query()?).ok()?;
    Some(query.token)
}

/// Every request and every response passes through here.
pub(super) async fn screen(
    State(guard): State<Arc<Guard>>,
    ConnectInfo(place): ConnectInfo<Place>,
    request: Request,
    next: Next,
) -> Response {
    let is_download = request.uri().path().starts_with(DOWNLOADS);
    if guard.is_member(request.headers()) {
        place.keep();
    }
    let mut response = match guard.check(request.uri(), request.headers()) {
        Ok(()) => next.run(request).await,
        Err(refusal) => guard.refuse(&refusal),
    };
    if is_download && response.status().is_success() {
        place.keep();
    }
    for (name, value) in [
        (CONTENT_SECURITY_POLICY, PAGE_POLICY),
        (CACHE_CONTROL, "no-store"),
        (REFERRER_POLICY, "same-origin"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (X_FRAME_OPTIONS, "DENY"),
        (
            HeaderName::from_static("cross-origin-resource-policy"),
            "same-origin",
        ),
    ] {
        let value = HeaderValue::from_static(value);
        response.headers_mut().entry(name).or_insert(value);
    }
    response
}

pub(super) async fn log_in(
    State(guard): State<Arc<Guard>>,
    uri: Uri,
    headers: HeaderMap,
) -> Response {
    let is_right = token_in(&uri).is_some_and(|key| guard.opens_all(&key));
    let is_browser = headers.contains_key("sec-fetch-dest");
    let page = Redirect::to(&format!("/#session={}", guard.session));
    match (is_right, is_browser) {
        (true, true) => page.into_response(),
        (true, false) => {
            let Guard {
                cookie_name,
                session,
                ..
            } = &*guard;
            let cookie = format!("{cookie_name}={session}; Path=/; HttpOnly; SameSite=Strict");
            ([(SET_COOKIE, cookie)], page).into_response()
        }
        // The page explains how to get a link that works.
        (false, true) => Redirect::to("/#session=").into_response(),
        (false, false) => guard.refuse(&Refusal::NoToken),
    }
}

/// 128 random bits, fit for a URL or a file's name.
pub fn secret() -> String {
    HEXLOWER.encode(&random_bytes::<16>())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(uri: &str, headers: &[(&'static str, &str)]) -> Result<(), Refusal> {
        let mut guard = Guard::new(Program::Node, ([127, 0, 0, 1], 80).into(), "all", "figures");
        guard.session = "session".into();
        let pair = |&(name, value): &(_, &str)| {
            (
                HeaderName::from_static(name),
                HeaderValue::from_bytes(value.as_bytes()).unwrap(),
            )
        };
        guard.check(&uri.parse().unwrap(), &headers.iter().map(pair).collect())
    }

    #[test]
    fn only_loopback_names_are_hosts() {
        for host in ["127.0.0.1:80", "LOCALHOST:9", "[::1]:80", "localhost"] {
            assert_eq!(check("/", &[("host", host)]), Ok(()), "{host}");
        }
        for host in [
            "",
            "example.org",
            "127.0.0.1.example.org",
            "localhost.example.org:80",
            "example.org@localhost",
            "0.0.0.0:80",
        ] {
            let refusal = Err(Refusal::ForeignHost);
            assert_eq!(check("/", &[("host", host)]), refusal, "{host}");
        }
        let twice = [("host", "localhost"), ("host", "example.org")];
        assert_eq!(check("/", &twice), Err(Refusal::ForeignHost));
        assert_eq!(check("/", &[]), Err(Refusal::ForeignHost));
        let proxied = check("http://example.org/", &twice[..1]);
        assert_eq!(proxied, Err(Refusal::ForeignHost));
    }

    #[test]
    fn another_port_is_another_origin() {
        let from = |origin| check("/", &[("host", "localhost:80"), ("origin", origin)]);
        assert_eq!(from("http://localhost:80"), Ok(()));
        for origin in ["http://localhost:81", "null", "https://localhost:80", "é"] {
            assert_eq!(from(origin), Err(Refusal::ForeignOrigin), "{origin}");
        }
    }

    #[test]
    fn each_secret_opens_what_it_is_for() {
        let opens = |uri, name, value| check(uri, &[("host", "localhost"), (name, value)]).is_ok();
        let status = "/api/v1/status";
        assert!(opens(status, "authorization", "Bearer all"));
        assert!(opens(status, "authorization", "bearer session"));
        assert!(opens(status, "cookie", "phera-81=x; phera-80=session"));
        assert!(!opens(status, "cookie", "phera-81=session"));
        assert!(!opens(status, "authorization", "Bearer figures"));
        assert!(!opens(status, "authorization", "Bearer "));
        assert!(!opens("/api/v1/status?token=all", "accept", "*/*"));
        assert!(!opens("/a-later-route", "accept", "*/*"));
        assert!(opens("/metrics?token=figures", "accept", "*/*"));
        assert!(opens("/metrics", "authorization", "Bearer figures"));
        assert!(opens("/metrics", "authorization", "Bearer all"));
        assert!(!opens("/metrics?token=", "accept", "*/*"));
    }
}
