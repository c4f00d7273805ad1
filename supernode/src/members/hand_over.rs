//! Handing an organisation's members and cards to another supernode, before the one that signed for
//! them stops vouching for it.

use std::sync::Arc;

use phera_net::terminal::list;
use phera_wire::message::{Adopt, HandOver};
use phera_wire::{Bulletin, Error, Key, News, Result};

use super::Membership;
use super::bulletins::post_bulletin;
use crate::ledger::MAX_CARD_SERIAL;
use crate::peers::{Broadcaster, Peers};
use crate::state::{SharedState, Signer, State};

/// How many members and cards a refusal names.
const MAX_NAMED: usize = 20;

pub(crate) struct Adoptions {
    state: Arc<SharedState>,
    peers: Arc<Peers>,
    broadcaster: Arc<Broadcaster>,
    membership: Arc<Membership>,
    signer: Signer,
}

impl Adoptions {
    pub(crate) fn new(
        state: Arc<SharedState>,
        peers: Arc<Peers>,
        broadcaster: Arc<Broadcaster>,
        membership: Arc<Membership>,
        signer: Signer,
    ) -> Self {
        Self {
            state,
            peers,
            broadcaster,
            membership,
            signer,
        }
    }

    /// Returns once nothing of the organisation rests on that supernode's word any more.
    pub(crate) async fn arrange(&self, call: &Adopt) -> Result<()> {
        let adopt = &self.verify(call)?;
        let heirs: Vec<Key> = {
            let state = self.state.read();
            let active = state.trust().active_supernodes(self.state.now());
            let able =
                active.filter(|it| it.key() != adopt.from && it.check_org(&adopt.org).is_ok());
            able.map(|it| it.key()).collect()
        };
        let mut cause = Error::denied(format_args!("no other supernode vouches for {}", adopt.org));
        for heir in heirs {
            if dependants(&self.state.read(), adopt).is_empty() {
                break;
            }
            cause = self.ask(heir, call).await.err().unwrap_or(cause);
        }
        let left = dependants(&self.state.read(), adopt);
        if !left.is_empty() {
            let others = if left.len() > MAX_NAMED {
                " and others"
            } else {
                ""
            };
            return Err(Error::denied(format_args!(
                "that would cut off {}{others} ({cause}); first have another supernode vouch for {}, \
                 or add --cut-off",
                list(left.iter().take(MAX_NAMED)),
                adopt.org
            )));
        }
        self.state
            .update(|state, _| state.hand_items_over(adopt.from, &adopt.org))
    }

    async fn ask(&self, heir: Key, adopt: &Adopt) -> Result<()> {
        let Some(link) = self.peers.links().get(heir) else {
            return self.on_adopt(adopt).await;
        };
        let answer = self.peers.call_extended(&link, adopt).await;
        let answer = answer.and_then(|it| it.ok_or_else(|| Error::failed("it must be upgraded")));
        answer.map_err(|error| error.context(&link.name))
    }

    fn verify(&self, call: &Adopt) -> Result<HandOver> {
        let state = self.state.read();
        let trust = state.trust();
        let order = call.order.verify(trust.root(), trust.network())?;
        match trust
            .known_supernode(order.from)
            .is_some_and(|it| it.serial == order.serial)
        {
            true => Ok((*order).clone()),
            false => Err(Error::stale(
                "that supernode's certificate has changed since; try again",
            )),
        }
    }

    pub(crate) async fn on_adopt(&self, call: &Adopt) -> Result<()> {
        let adopt = &self.verify(call)?;
        if adopt.from == self.state.me() {
            return Err(Error::bad_input("a supernode cannot take over from itself"));
        }
        self.membership.adopt(adopt.from, &adopt.org)?;
        let bulletins = Vec::from_iter(posted_by(&self.state.read(), adopt).cloned());
        // One that the ledger could never outrank is left to lapse with its signer's authority.
        for bulletin in bulletins
            .into_iter()
            .filter(|it| it.serial < MAX_CARD_SERIAL - 1)
        {
            let serial = bulletin.serial.saturating_add(1);
            post_bulletin(&self.state, &self.signer, &Bulletin { serial, ..bulletin })?;
        }
        self.broadcaster.save_and_spread().await.map(drop)
    }
}

fn posted_by<'a>(state: &'a State, adopt: &'a HandOver) -> impl Iterator<Item = &'a Bulletin> {
    let all = state.trust().bulletins_of(&adopt.org);
    all.filter(|(_, signer)| *signer == Some(adopt.from))
        .map(|(bulletin, _)| bulletin)
}

/// The members and cards that would stop working.
fn dependants(state: &State, adopt: &HandOver) -> Vec<String> {
    let cards = posted_by(state, adopt).filter_map(|bulletin| match &bulletin.news {
        News::Card { papers, state, .. } if state.is_in_service() => {
            Some(format!("the card {}", papers.card.peek().ok()?.into_name()))
        }
        _ => None,
    });
    let members = state.members_resting_on(adopt.from, &adopt.org);
    members
        .iter()
        .map(|it| it.name().to_string())
        .chain(cards)
        .collect()
}
