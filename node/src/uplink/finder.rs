//! Finding out which supernodes are up, and how loaded they are.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use futures::future::join_all;
use futures::stream::FuturesUnordered;
use phera_net::runtime::Retry;
use phera_net::{Clock, Overlay, unless_stalled};
use phera_wire::message::{Cursor, Probe};
use phera_wire::{Error, Key, MemberName, Result, random_bytes};
use tokio::time::{Instant, timeout_at};

use super::choice::{self, Candidate, Fit, Preferences};
use super::notices::{NoticeReader, ask_briefly, dial};
use crate::state::SharedState;

const PROBE_TIMEOUT: Duration = Duration::from_secs(3);

/// A supernode that the node could attach to.
pub(super) struct KnownSupernode {
    pub(super) key: Key,
    pub(super) name: MemberName,
    pub(super) fit: Fit,
}

pub(crate) struct SupernodeFinder {
    state: Arc<SharedState>,
    notices: Arc<NoticeReader>,
    overlay: Overlay,
    clock: Clock,
    preferences: Preferences,
}

impl SupernodeFinder {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        notices: &Arc<NoticeReader>,
        overlay: &Overlay,
        clock: Clock,
        preferences: Preferences,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            notices: notices.clone(),
            overlay: overlay.clone(),
            clock,
            preferences,
        })
    }

    /// The supernodes that it trusts, in a random order.
    pub(super) fn known_supernodes(&self) -> Vec<KnownSupernode> {
        let state = self.state.read();
        // Those with expired certificates stay in, since they may have been given new ones.
        let in_service = state
            .trust
            .supernodes()
            .filter(|known| state.trust.dismissal(known.key()).is_none());
        let mut known: Vec<_> = in_service
            .filter_map(|known| {
                let fit = choice::fit(&known.name, state.me.name(), &self.preferences)?;
                Some(KnownSupernode {
                    key: known.key(),
                    name: known.name.clone(),
                    fit,
                })
            })
            .collect();
        known.sort_by_cached_key(|_| random_bytes::<4>());
        known
    }

    /// Once one has answered, it waits only a little for the others.
    pub(super) async fn probe_all(&self, all: Vec<&KnownSupernode>) -> Vec<Result<Candidate>> {
        let (mut probes, mut outcomes) = (FuturesUnordered::new(), BTreeMap::new());
        for (at, known) in all.into_iter().enumerate() {
            probes.push(async move { (at, self.probe(known).await) });
        }
        let enough = Instant::now() + PROBE_TIMEOUT;
        while let Some((at, outcome)) = match outcomes.values().any(Result::is_ok) {
            true => timeout_at(enough, probes.next()).await.ok().flatten(),
            false => probes.next().await,
        } {
            outcomes.insert(at, outcome);
        }
        outcomes.into_values().collect()
    }

    async fn probe(&self, known: &KnownSupernode) -> Result<Candidate> {
        let probing = self.overlay.call_within(PROBE_TIMEOUT, known.key, Probe);
        match ask_briefly(
            (&self.overlay, &self.state),
            known.key,
            PROBE_TIMEOUT,
            probing,
        )
        .await
        {
            Ok(load) => Ok(Candidate {
                key: known.key,
                fit: known.fit,
                load: load.nodes,
            }),
            Err(error) => {
                // The connection may be dead although it looks open.
                self.overlay.suspect(known.key);
                Err(Error::unavailable(error).context(&known.name))
            }
        }
    }

    /// Reads the notices of every supernode, even those that it would not attach to: notices are
    /// signed, so it does not matter who hands them over. A trusted one may have joined or left.
    pub(super) async fn learn_of_supernodes(&self) {
        let keys: Vec<Key> = self
            .state
            .read()
            .trust
            .active_supernodes(self.clock.now())
            .map(|known| known.key())
            .collect();
        join_all(keys.into_iter().map(|key| {
            unless_stalled(PROBE_TIMEOUT, async move {
                dial(&self.overlay, &self.state, key).await?;
                self.read_whole_log(key).await
            })
        }))
        .await;
    }

    pub(super) async fn read_whole_log(&self, supernode: Key) -> Result<()> {
        self.notices.read(supernode, &mut Cursor::default()).await
    }

    /// Visits another supernode now and then, and returns once one suits better than `current`.
    pub(super) async fn wait_for_better_than(&self, current: Key) {
        let mut visits = Retry::every(self.preferences.rebalance_interval)
            .jittered()
            .start();
        let mut cursors = HashMap::new();
        while visits.wait().await {
            if self
                .visit_another(current, &mut cursors)
                .await
                .unwrap_or(false)
            {
                return;
            }
        }
    }

    /// Says whether to move. The visit also reads that supernode's notices, so the node's own
    /// supernode cannot hide a revocation from it for long.
    async fn visit_another(
        &self,
        current: Key,
        cursors: &mut HashMap<Key, Cursor>,
    ) -> Result<bool> {
        let (here, mut others): (Vec<_>, Vec<_>) = self
            .known_supernodes()
            .into_iter()
            .partition(|known| known.key == current);
        let Some(here) = here.first() else {
            return Ok(true);
        };
        if others.is_empty() {
            self.learn_of_supernodes().await;
        }
        others.sort_by_key(|other| other.fit.min(here.fit));
        for other in &others {
            let Ok(there) = self.probe(other).await else {
                continue;
            };
            self.notices
                .read(other.key, cursors.entry(other.key).or_default())
                .await?;
            return Ok(
                there.fit <= here.fit && choice::is_worth_moving(self.probe(here).await?, there)
            );
        }
        Ok(false)
    }
}
