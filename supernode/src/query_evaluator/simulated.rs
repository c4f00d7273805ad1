//! A supernode's decisions with no daemon around them, for `phera-testnet bench routing`. The
//! caller is its network and its clock. It is no stable interface.

use std::time::Duration;

use phera_net::Settings;
use phera_wire::message::{
    Announce, Answer, AnswerV2, Attach, Gathered, Heartbeat, Inquiry, Question,
};
use phera_wire::{Identity, Key, Listing, Notice, ReleaseInfo, Result, Time, UseId};

use super::admission::{Admitted, admit};
use super::answer::answer;
use super::gathering::{GOSSIP_PATIENCE, Gathering};
use super::locate::Granter;
use crate::state::{NodeLimits, Signer, State};

pub struct Simulated {
    signer: Signer,
    grant_life: Duration,
    state: State,
}

/// A query whose answers a [`Simulated`] supernode is collecting.
pub struct Collecting(Question, Gathering);

impl Simulated {
    pub fn new(root: Key, identity: Identity, supernodes: &[Listing], now: Time) -> Result<Self> {
        let mut state = State::new(root, identity.key(), NodeLimits::default());
        for listing in supernodes {
            state.learn(&Notice::Supernode(listing.clone()), now)?;
        }
        Ok(Self {
            signer: Signer::new(identity, state.trust().network()),
            grant_life: Settings::default().grant_life.0,
            state,
        })
    }

    /// Takes a node from attaching to being offered.
    pub fn take_in(&mut self, attach: &Attach, announce: &Announce, now: Time) -> Result<()> {
        let (state, node) = (&mut self.state, attach.attachment.signer());
        state.attach(node, attach, ReleaseInfo::current(), now)?;
        let announced = state.announce(node, announce, now)?;
        state.updates(node, state.notices().head(), usize::MAX)?;
        let beat = Heartbeat {
            resources: Default::default(),
            addresses: Vec::new(),
        };
        state.heartbeat(node, &beat, now)?;
        state.take_journal();
        state.take_effects();
        let refusal = announced.refused.into_iter().next();
        refusal.map_or(Ok(()), |(_, error)| Err(error))
    }

    /// Its part of the answer to a query that another supernode collects.
    pub fn answer(&self, inquiry: &Inquiry, now: Time) -> Result<Answer> {
        self.own_part(&admit(&self.state, inquiry, now)?, now)
    }

    /// Starts on a query from one of its own nodes.
    pub fn collect(&self, inquiry: &Inquiry, now: Time) -> Result<Collecting> {
        self.state.nodes().attached(inquiry.query.signer())?;
        let admitted = admit(&self.state, inquiry, now)?;
        let all = self.state.trust().active_supernodes(now);
        let others = all.filter(|other| other.key() != self.state.me());
        let gathering = Gathering::new(
            AnswerV2::new(self.own_part(&admitted, now)?, Vec::new()),
            others.map(|other| (other.key(), other.name.clone())),
        );
        Ok(Collecting(admitted.query.question.clone(), gathering))
    }

    fn own_part(&self, admitted: &Admitted, now: Time) -> Result<Answer> {
        let granter = Granter {
            use_id: UseId::of_query(&admitted.query),
            signer: &self.signer,
            grant_life: self.grant_life,
            query: admitted.id,
        };
        answer(&self.state, admitted, &granter, now).map(|(answer, _)| answer)
    }
}

impl Collecting {
    /// After this long, those that are still due are asked directly.
    pub const PATIENCE: Duration = GOSSIP_PATIENCE;

    pub fn hear(&mut self, from: Key, answer: Answer) -> Result<()> {
        self.1
            .hear(&self.0, from, AnswerV2::new(answer, Vec::new()))
    }

    pub fn due(&self) -> impl Iterator<Item = Key> {
        self.1.due()
    }

    pub fn finish(self) -> Gathered {
        self.1.finish().gathered
    }
}
