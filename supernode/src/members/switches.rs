//! Switches: roles of the whole network that an operator turns on and off.

use std::sync::Arc;

use phera_wire::{Bulletin, Error, News, Result, Topic};

use super::bulletins::post_bulletin;
use crate::peers::Broadcaster;
use crate::reports::{Done, SwitchRow, Switches, done};
use crate::state::{SharedState, Signer};

pub(crate) fn describe_switch(switch: &str, is_on: bool) -> String {
    format!(
        "the switch {switch:?} is {}",
        if is_on { "on" } else { "off" }
    )
}

pub(crate) struct SwitchService {
    state: Arc<SharedState>,
    broadcaster: Arc<Broadcaster>,
    signer: Signer,
}

impl SwitchService {
    pub(crate) fn new(
        state: Arc<SharedState>,
        broadcaster: Arc<Broadcaster>,
        signer: Signer,
    ) -> Self {
        Self {
            state,
            broadcaster,
            signer,
        }
    }

    pub(crate) fn list(&self) -> Switches {
        let state = self.state.read();
        let trust = state.trust();
        let row = |name: &str| SwitchRow {
            switch: name.into(),
            on: trust.thrown().any(|thrown| thrown == name),
        };
        Switches {
            switches: trust.roles().switches().map(row).collect(),
        }
    }

    /// The bulletin that would throw a switch, for this supernode or the root to sign.
    pub(crate) fn bulletin(&self, name: String, is_on: bool) -> Result<Bulletin> {
        let state = self.state.read();
        let trust = state.trust();
        if !trust.roles().switches().any(|declared| declared == name) {
            return Err(Error::not_found(format_args!(
                "the network policy has no `env role {name:?} switch`; `phera-supernode switch` \
                 lists those that it has"
            )));
        }
        let last = trust.bulletin(&Topic::Switch(name.clone()));
        Ok(Bulletin {
            serial: self
                .state
                .now()
                .serial_after(last.map_or(0, |it| it.serial)),
            issued: self.state.now(),
            news: News::Switch { name, is_on },
        })
    }

    pub(crate) async fn throw(&self, name: String, is_on: bool) -> Result<Done> {
        let said = describe_switch(&name, is_on);
        post_bulletin(&self.state, &self.signer, &self.bulletin(name, is_on)?)?;
        Ok(done(said, self.broadcaster.save_and_spread().await?))
    }
}
