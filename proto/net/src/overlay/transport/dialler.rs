//! Reaching a member at whichever of its addresses works first, directly or through a proxy.

use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use phera_wire::Key;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::handshake::{Established, Handshake};
use super::names::Names;
use super::path::{Attempt, PathError, Step};
use crate::disk::address::Endpoint;
use crate::disk::{Proxies, Proxy};
use crate::overlay::distance::Distances;

/// The head start of each address over the next, so that one handshake is usually enough.
const STAGGER: Duration = Duration::from_millis(50);
/// Many firewalls drop packets and say nothing. Direct dials that take no step for this long have
/// failed, as far as the environment's proxy goes.
const DROPPED_AFTER: Duration = Duration::from_secs(2);

pub(in crate::overlay) struct Dialler {
    handshake: Handshake,
    distances: Distances,
    proxies: Proxies,
    names: Names,
}

pub(in crate::overlay) struct Reached {
    pub(in crate::overlay) connection: Established,
    pub(in crate::overlay) at: Endpoint,
    pub(in crate::overlay) through: Option<Proxy>,
}

/// The address that got furthest, and where it stopped.
pub(in crate::overlay) type Unreached = (Option<Endpoint>, PathError);

impl Dialler {
    pub(in crate::overlay) fn new(
        handshake: Handshake,
        distances: Distances,
        proxies: Proxies,
    ) -> Self {
        Self {
            handshake,
            distances,
            proxies,
            names: Names::default(),
        }
    }

    /// With no `peer`, any member will do. `steps` is told of each step that succeeds.
    pub(in crate::overlay) async fn reach(
        &self,
        peer: Option<Key>,
        endpoints: &[Endpoint],
        steps: &watch::Sender<()>,
    ) -> Result<Reached, Unreached> {
        let attempt = Attempt {
            handshake: &self.handshake,
            names: &self.names,
            peer,
            distance: peer.map(|it| self.distances.to(it)).unwrap_or_default(),
            steps,
        };
        let first_ways = Vec::from_iter(
            endpoints
                .iter()
                .map(|it| (it, self.proxies.required_for(it))),
        );
        let fallbacks = endpoints
            .iter()
            .filter_map(|it| Some((it, Some(self.proxies.fallback_for(it)?))));
        let fallbacks = Vec::from_iter(fallbacks);
        let mut first = std::pin::pin!(race(&attempt, first_ways));
        if fallbacks.is_empty() {
            return first.await;
        }
        let stalled = async {
            let (mut steps, patience) = (steps.subscribe(), || {
                attempt.distance.stretch(DROPPED_AFTER)
            });
            while timeout(patience(), steps.changed()).await.is_ok() {}
        };
        let outcome = tokio::select! {
            outcome = &mut first => Some(outcome),
            () = stalled => None,
        };
        steps.send_replace(());
        let mut second = std::pin::pin!(race(&attempt, fallbacks));
        let (one, other) = match outcome {
            Some(Ok(reached)) => return Ok(reached),
            Some(Err(one)) => (one, second.await),
            None => tokio::select! {
                outcome = &mut first => match outcome {
                    Ok(reached) => return Ok(reached),
                    Err(one) => (one, second.await),
                },
                outcome = &mut second => match outcome {
                    Ok(reached) => return Ok(reached),
                    Err(one) => (one, first.await),
                },
            },
        };
        other.map_err(|other| both(one, other))
    }
}

async fn race(
    attempt: &Attempt<'_>,
    ways: Vec<(&Endpoint, Option<&Proxy>)>,
) -> Result<Reached, Unreached> {
    let mut trying = FuturesUnordered::new();
    for (turn, (endpoint, proxy)) in (0..).zip(ways) {
        trying.push(async move {
            if turn > 0 {
                sleep(STAGGER * turn).await;
            }
            (endpoint, proxy, attempt.reach(endpoint, proxy).await)
        });
    }
    let (step, cause) = (Step::Name, "it has no address that can be used".into());
    let mut furthest = (None, PathError { step, cause });
    while let Some((endpoint, proxy, outcome)) = trying.next().await {
        match outcome {
            Ok(connection) => {
                return Ok(Reached {
                    connection,
                    at: endpoint.clone(),
                    through: proxy.cloned(),
                });
            }
            Err(error) if furthest.0.is_none() || error.step > furthest.1.step => {
                furthest = (Some(endpoint.clone()), error)
            }
            Err(_) => {}
        }
    }
    Err(furthest)
}

/// The user cannot tell which of the two ways was meant to work, and so hears of both.
fn both(one: Unreached, other: Unreached) -> Unreached {
    let ((at, further), (_, shorter)) = match one.1.step >= other.1.step {
        true => (one, other),
        false => (other, one),
    };
    let cause = format!("{} (the other way: {})", further.cause, shorter.cause);
    (at, PathError { cause, ..further })
}
