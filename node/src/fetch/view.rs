//! A reader's side of a view: having a host make it, and checking the receipt that the host signs.

use std::time::Duration;

use phera_net::{CALL_TIMEOUT, Overlay, unless_stalled, within};
use phera_wire::message::Render;
use phera_wire::{Error, ErrorKind, Manifest, Result, Signed, ViewReceipt};

use super::offer::{CheckedOffer, ViewStage};
use crate::state::SharedState;

/// How long a host may send nothing at all. A live one sends a keep-alive twice a second.
const SILENCE: Duration = Duration::from_secs(10);
/// Longer than a host takes to make a view, even with others queued before it.
const PATIENCE: Duration = Duration::from_secs(600);

/// Tries the hosts in turn. Returns the offer of the first that makes the view, with the view's own
/// hash and size in its manifest.
pub(super) async fn make_at_any(
    overlay: &Overlay,
    state: &SharedState,
    offers: Vec<CheckedOffer>,
) -> Result<CheckedOffer> {
    let mut failure: Option<Error> = None;
    for offer in offers {
        let host = offer.host.name().clone();
        match within(PATIENCE, make_at(overlay, state, offer)).await {
            Ok(made) => return Ok(made),
            // A refusal says more than a later host's failure would.
            Err(_)
                if failure
                    .as_ref()
                    .is_some_and(|it| it.kind == ErrorKind::Denied) => {}
            Err(error) => failure = Some(error.context(host)),
        }
    }
    Err(failure.unwrap_or_else(|| Error::unavailable("no host is online")))
}

async fn make_at(
    overlay: &Overlay,
    state: &SharedState,
    offer: CheckedOffer,
) -> Result<CheckedOffer> {
    let (Some(ViewStage::Offered(grant)), host) = (&offer.view, offer.host.key) else {
        return Ok(offer);
    };
    let me = state.read().me.clone();
    let render = Render {
        grant: grant.clone(),
        passport: me.chain().clone(),
    };
    overlay.connect(host, &offer.addresses).await?;
    let ((), mut channel) = unless_stalled(CALL_TIMEOUT, overlay.converse(host, render)).await?;
    let signed: Signed<ViewReceipt> = loop {
        if let Some(signed) = unless_stalled(SILENCE, channel.receive_reply()).await? {
            break signed;
        }
    };
    let receipt = signed.verify(host, state.read().trust.network())?;
    let is_what_was_asked_for = receipt.item == offer.manifest.item
        && receipt.version == offer.manifest.version
        && receipt.reader == me.key
        && grant.peek()?.names_redaction(receipt.veil);
    if !is_what_was_asked_for {
        return Err(Error::failed("it signed another view than the grant names"));
    }
    let manifest = Manifest {
        hash: receipt.hash,
        size: receipt.size,
        ..offer.manifest
    };
    manifest.check()?;
    Ok(CheckedOffer {
        manifest,
        view: Some(ViewStage::Made(signed)),
        ..offer
    })
}
