//! Where the HTTP side listens, and the token that opens it.

use std::net::TcpListener;

use data_encoding::HEXLOWER;
use parking_lot::Mutex;
use phera_wire::{Error, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::guard::{Guard, secret};
use crate::disk::address::WebAddress;
use crate::disk::{Home, Settings, read_private, write_private};

const TOKEN_FILE: &str = "web.token";
/// An operator may write a token of their own, but not a guessable one.
const MIN_TOKEN_BYTES: usize = 32;

/// Both are null if the `web` setting is `"off"`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct Links {
    /// Opens the page and logs in. Whoever has it can act as this member, until the daemon stops.
    pub web: Option<String>,
    /// Gives the metrics, and nothing else.
    pub metrics: Option<String>,
}

#[derive(Default)]
pub struct HttpListener {
    links: Links,
    /// Until it is served.
    open: Mutex<Option<(TcpListener, Guard)>>,
}

impl HttpListener {
    pub fn open(home: &Home, settings: &Settings) -> Result<Self> {
        let WebAddress::At(wanted) = settings.web else {
            return Ok(Self::default());
        };
        let refuse = |error| {
            Error::failed(format_args!(
                "cannot serve the web page at {wanted}: {error}; set `web` in {} to another \
                 address, or to \"off\"",
                home.path("settings.toml").display()
            ))
        };
        let listener = match TcpListener::bind(wanted).map_err(refuse) {
            // Nobody chose this port, and a machine without loopback can still share data.
            Err(error) if wanted.port() == 0 => {
                tracing::warn!("{error}");
                return Ok(Self::default());
            }
            bound => bound?,
        };
        let address = listener.local_addr().map_err(refuse)?;
        let token = token(home)?;
        let metrics_token = blake3::derive_key("phera 1 metrics token", token.as_bytes());
        let metrics_token = HEXLOWER.encode(&metrics_token[..16]);
        let guard = Guard::new(home.program(), address, &token, &metrics_token);
        Ok(Self {
            links: Links {
                // A link ends up in histories and process lists, so it holds no lasting secret.
                web: Some(format!("http://{address}/login?token={}", guard.session)),
                metrics: Some(format!("http://{address}/metrics?token={metrics_token}")),
            },
            open: Mutex::new(Some((listener, guard))),
        })
    }

    pub fn links(&self) -> Links {
        self.links.clone()
    }

    pub(super) fn take(&self) -> Option<(TcpListener, Guard)> {
        self.open.lock().take()
    }
}

fn token(home: &Home) -> Result<String> {
    let path = home.path(TOKEN_FILE);
    if !path.exists() {
        let token = secret();
        // A full disk must not keep a daemon from starting. The token then lasts for this run.
        if let Err(error) = write_private(&path, token.as_bytes()) {
            tracing::warn!("{error}");
        }
        return Ok(token);
    }
    let bytes = read_private(&path, "web token")?;
    let token = String::from_utf8_lossy(bytes.trim_ascii());
    let fits_a_url = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    if token.len() < MIN_TOKEN_BYTES || !token.bytes().all(fits_a_url) {
        return Err(Error::failed(format_args!(
            "{} must hold at least {MIN_TOKEN_BYTES} letters and digits; delete it, and a new \
             token is made",
            path.display()
        )));
    }
    Ok(token.into_owned())
}
