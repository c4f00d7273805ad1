//! A client of one daemon's HTTP side.

use std::time::Duration;

use serde_json::Value;
use ureq::http::{HeaderMap, Request};

use crate::support::Net;

pub(crate) struct Web {
    /// Such as `http://127.0.0.1:4780`.
    pub(crate) origin: String,
    pub(crate) token: String,
    pub(crate) login: String,
    pub(crate) metrics: String,
}

#[derive(Debug)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Vec<u8>,
}

impl Reply {
    pub(crate) fn header(&self, name: &str) -> &str {
        let value = self.headers.get(name);
        value.map_or("", |value| value.to_str().unwrap())
    }

    pub(crate) fn text(&self) -> &str {
        std::str::from_utf8(&self.body).unwrap()
    }

    #[track_caller]
    pub(crate) fn json(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text());
        serde_json::from_slice(&self.body).unwrap()
    }

    #[track_caller]
    pub(crate) fn fails(&self, status: u16, words: &str) {
        let error = &self.json(status)["error"];
        assert!(
            error["message"].as_str().unwrap().contains(words),
            "{error}"
        );
    }
}

/// Follows no redirect, and uses no proxy.
pub(crate) fn send(method: &str, url: &str, headers: &[(&str, &str)], body: &[u8]) -> Reply {
    let agent = ureq::Agent::config_builder()
        .http_status_as_error(false)
        .max_redirects(0)
        .proxy(None)
        .timeout_global(Some(Duration::from_secs(90)))
        .build()
        .new_agent();
    let request = Request::builder().method(method).uri(url);
    let request = headers.iter().fold(request, |request, (name, value)| {
        request.header(*name, *value)
    });
    let response = match method {
        "GET" => agent.run(request.body(()).unwrap()),
        _ => agent.run(request.body(body).unwrap()),
    };
    let (head, mut body) = response.unwrap().into_parts();
    Reply {
        status: head.status.as_u16(),
        headers: head.headers,
        body: body.read_to_vec().unwrap(),
    }
}

pub(crate) fn fetch(url: &str) -> Reply {
    send("GET", url, &[], &[])
}

impl Web {
    pub(crate) fn of(net: &Net, who: &str) -> Self {
        let status = net.ok(&format!("{who}: status"));
        let login = status["web"].as_str().unwrap().to_owned();
        let (origin, _) = login.split_once("/login?").unwrap();
        let token = std::fs::read_to_string(net.dir().join(who).join("web.token")).unwrap();
        Self {
            origin: origin.into(),
            token,
            metrics: status["metrics"].as_str().unwrap().into(),
            login,
        }
    }

    pub(crate) fn url(&self, path: &str) -> String {
        format!("{}{path}", self.origin)
    }

    /// A request to the API, with the token.
    pub(crate) fn call(&self, line: &str, headers: &[(&str, &str)], body: &[u8]) -> Reply {
        let (method, path) = line.split_once(' ').unwrap();
        let bearer = format!("Bearer {}", self.token);
        let headers = [headers, &[("authorization", &bearer)]].concat();
        send(method, &self.url(&format!("/api/v1{path}")), &headers, body)
    }

    pub(crate) fn get(&self, path: &str) -> Reply {
        self.call(&format!("GET {path}"), &[], &[])
    }

    pub(crate) fn post(&self, path: &str, body: Value) -> Reply {
        self.call(&format!("POST {path}"), &[], body.to_string().as_bytes())
    }

    /// The value of a series, such as `phera_queries_total{kind="get"}`.
    #[track_caller]
    pub(crate) fn metric(&self, series: &str) -> f64 {
        let scrape = fetch(&self.metrics);
        let mut lines = scrape.text().lines();
        let value = lines.find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        let value = value.unwrap_or_else(|| panic!("no {series} in {}", scrape.text()));
        value.parse().unwrap()
    }
}
