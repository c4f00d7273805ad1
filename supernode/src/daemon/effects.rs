//! Routing each effect of a change of state to the part that it concerns.

use std::sync::Arc;
use std::time::Duration;

use phera_net::Overlay;
use phera_net::trail::Trail;
use phera_wire::Time;

use crate::peers::Links;
use crate::placement::{Schedule, is_responsible};
use crate::state::{Effect, EffectHandler, Signer, State};

pub(super) struct EffectRouter {
    pub(super) overlay: Overlay,
    pub(super) links: Arc<Links>,
    pub(super) schedule: Arc<Schedule>,
    pub(super) trail: Arc<Trail>,
    pub(super) signer: Signer,
    pub(super) repair_grace: Duration,
}

impl EffectHandler for EffectRouter {
    fn handle(&self, effect: Effect, state: &mut State, now: Time) {
        match effect {
            Effect::SupernodesChanged => self.links.refresh(state, now),
            Effect::Membership(node, is_member) => self.overlay.set_member(node, is_member),
            Effect::NameReused(key) => state.note_trail_start(key, self.trail.end()),
            Effect::RulesChanged => self.schedule.review_all(now),
            Effect::Review(item) => self.schedule.review(item, now),
            Effect::ReviewAfterGrace(item) => self.schedule.review(item, now + self.repair_grace),
            Effect::Holding(host, item) => state.report_replica(host, item, &self.signer),
            Effect::RecordChanged(name) => {
                self.schedule.start_afresh(&name);
                let item = state.notices().item(&name);
                if item.is_some_and(|it| is_responsible(state.me(), &self.links, it)) {
                    self.schedule.review(name, now);
                }
            }
        }
    }
}
