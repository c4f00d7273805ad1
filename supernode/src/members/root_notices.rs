//! Notices that the root key has signed. The command line signs them, so the daemon never holds
//! that key.

use std::sync::Arc;

use phera_wire::{Checked, Error, MemberName, Notice, ReleaseInfo, Requirements, Result, Time};

use super::bulletins::check_in_force;
use crate::ledger::Voters;
use crate::peers::{Broadcaster, Links};
use crate::reports::Posted;
use crate::state::{SharedState, State};

pub(crate) struct RootNotices {
    state: Arc<SharedState>,
    links: Arc<Links>,
    broadcaster: Arc<Broadcaster>,
    voters: Arc<Voters>,
}

impl RootNotices {
    pub(crate) fn new(
        state: Arc<SharedState>,
        links: Arc<Links>,
        broadcaster: Arc<Broadcaster>,
        voters: Arc<Voters>,
    ) -> Self {
        Self {
            state,
            links,
            broadcaster,
            voters,
        }
    }

    /// Returns once the notices are in force, and any change of voters has had time to be made.
    pub(crate) async fn post(&self, notices: &[Notice]) -> Result<Posted> {
        self.state.update(|state, now| {
            notices
                .iter()
                .try_for_each(|it| accept(state, &self.links, it, now))
        })?;
        let unreached = self.broadcaster.save_and_spread().await?;
        let has_peers = self.state.read().trust().supernodes().count() > 1;
        if has_peers && notices.iter().any(|it| matches!(it, Notice::Supernode(_))) {
            self.voters.settled().await;
        }
        Ok(Posted { unreached })
    }
}

/// Learns a notice, with the further checks that an operator can still act on.
fn accept(state: &mut State, links: &Links, notice: &Notice, now: Time) -> Result<()> {
    if let Notice::NetworkPolicy(signed) = notice {
        let policy = signed.verify(state.trust().root(), state.trust().network())?;
        let document = policy.policy.parse()?;
        let others = links
            .all()
            .into_iter()
            .map(|link| (link.name.clone(), link.release()));
        check_all_understand(&Requirements::of(&document), others)?;
        state.check_separations(document.roles(), now)?;
    }
    state.learn(notice, now)?;
    match notice {
        Notice::Bulletin(it) => check_in_force(
            state.trust(),
            &it.bulletin.already_checked(Checked::OnArrival)?,
        ),
        _ => Ok(()),
    }
}

/// A supernode that cannot read the network policy refuses everything, and its hosts with it. So
/// one that needs a feature is set only once every supernode is known to have that feature.
fn check_all_understand(
    required: &Requirements,
    supernodes: impl Iterator<Item = (MemberName, Option<Arc<ReleaseInfo>>)>,
) -> Result<()> {
    if required.is_empty() {
        return Ok(());
    }
    let faults = supernodes.filter_map(|(name, release)| match release {
        Some(release) => Some(release.check(required, name).err()?.message),
        None => Some(format!(
            "{name} has not been reached, so its release is unknown; start or retire it"
        )),
    });
    let mut faults: Vec<_> = faults.collect();
    faults.sort();
    match faults.is_empty() {
        true => Ok(()),
        false => Err(Error::denied(format_args!(
            "the policy was not set, since every supernode must understand it:\n  {}",
            faults.join("\n  ")
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::fixture::policy;

    #[test]
    fn a_policy_that_needs_a_feature_waits_for_every_supernode_and_names_those_in_the_way() {
        let supernodes = [
            ("new@a", Some(ReleaseInfo::current())),
            ("old@b", Some(ReleaseInfo::first())),
            ("unmet@c", None),
        ];
        let supernodes =
            supernodes.map(|(name, release)| (name.parse().unwrap(), release.cloned()));
        let check = |text, count| {
            let required = Requirements::of(&policy(text).parse().unwrap());
            check_all_understand(&required, supernodes.iter().take(count).cloned())
        };
        let needy = r#"needs "policy-requirements""#;
        assert_eq!([check("", 3), check(needy, 1)], [Ok(()), Ok(())]);
        let refusal = check(needy, 3).unwrap_err().message;
        assert_eq!(
            ["new@a", "old@b", "unmet@c"].map(|name| refusal.contains(name)),
            [false, true, true]
        );
    }
}
