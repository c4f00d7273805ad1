//! A reader's side of a view: having a host make it, and checking what the host signs.

use std::time::Duration;

use phera_net::{CALL_TIMEOUT, within};
use phera_wire::message::Render;
use phera_wire::{Error, ErrorKind, Grant, Manifest, Result, Signed, ViewReceipt};

use super::Source;
use crate::daemon::Daemon;

/// A live host sends something twice a second.
const SILENCE: Duration = Duration::from_secs(10);
/// Above what a host spends on a view, with others ahead of it.
const PATIENCE: Duration = Duration::from_secs(600);

#[derive(Clone)]
pub(crate) enum Viewing {
    /// The grant with which the host is asked to make it.
    Offered(Signed<Grant>),
    Made(Signed<ViewReceipt>),
}

impl Daemon {
    /// The first of these hosts that makes its view, with the view's own hash and size.
    pub(super) async fn first_view(&self, sources: Vec<Source>) -> Result<Source> {
        let mut failure: Option<Error> = None;
        for source in sources {
            let host = source.host.name().clone();
            match within(PATIENCE, self.have_made(source)).await {
                Ok(made) => return Ok(made),
                Err(error)
                    if failure
                        .as_ref()
                        .is_none_or(|it| it.kind != ErrorKind::Denied) =>
                {
                    failure = Some(error.context(host));
                }
                Err(_) => {}
            }
        }
        Err(failure.unwrap_or_else(|| Error::unavailable("no host is online")))
    }

    async fn have_made(&self, source: Source) -> Result<Source> {
        let (Some(Viewing::Offered(grant)), host) = (&source.view, source.host.key) else {
            return Ok(source);
        };
        let render = Render {
            grant: grant.clone(),
            passport: self.state().me.chain().clone(),
        };
        within(CALL_TIMEOUT, self.overlay.connect(host, &source.addresses)).await?;
        let ((), mut channel) = within(CALL_TIMEOUT, self.overlay.converse(host, render)).await?;
        let signed: Signed<ViewReceipt> = loop {
            if let Some(signed) = within(SILENCE, channel.receive_reply()).await? {
                break signed;
            }
        };
        let rendition = signed.verify(host, self.state().trust.network())?;
        let Manifest { item, version, .. } = &source.manifest;
        let asked = (
            item,
            *version,
            grant.unverified()?.veil,
            self.identity.key(),
        );
        if (
            &rendition.item,
            rendition.version,
            Some(rendition.veil),
            rendition.reader,
        ) != asked
        {
            return Err(Error::failed("it signed another view than the grant names"));
        }
        let manifest = Manifest {
            hash: rendition.hash,
            size: rendition.size,
            ..source.manifest
        };
        manifest.check()?;
        Ok(Source {
            manifest,
            view: Some(Viewing::Made(signed)),
            ..source
        })
    }
}
