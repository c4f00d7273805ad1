//! What a node may learn of other members: all of its own organisation's, and of the rest only
//! whether a role's name is in use. Their names are in the `directory`.

use std::collections::BTreeSet;

use phera_policy::Entity;
use phera_policy::review::is_slip_for;
use phera_wire::message::MisspeltRole;
use phera_wire::{CredentialChain, Error, Label, Member, MemberName, Result, Time};

use crate::state::State;

/// Each role that nobody holds is compared with every role that somebody does.
const MAX_COMPARED: usize = 64;

pub(crate) fn colleague(
    state: &State,
    asker: &Member,
    name: &Label,
) -> Result<Result<CredentialChain>> {
    let name = MemberName {
        name: name.clone(),
        org: asker.name().org.clone(),
    };
    let former = state.notices().members_named(&name).next();
    match state.current_member(&name).ok().or(former) {
        Some(member) => {
            Ok((state.trust().check_not_revoked(member)).map(|()| member.chain().clone()))
        }
        None => Err(Error::not_found(format_args!(
            "{name} has not joined this network; check the name, or describe the reader, as in --as \
             org={},role=R",
            name.org
        ))),
    }
}

/// The names of the roles that members hold, are invited with, or could be given by the network.
#[derive(Default)]
pub(crate) struct RolesInUse {
    /// Those of the asker's organisation, and those that every node is told.
    nameable: BTreeSet<String>,
    others: BTreeSet<String>,
}

impl RolesInUse {
    pub(crate) fn seen_by(state: &State, asker: &Member, now: Time) -> Self {
        let (mut found, trust) = (Self::default(), state.trust());
        let members = state.notices().members().map(|member| &member.profile);
        for profile in members.chain(state.invited_profiles(now)) {
            let names = match profile.name.org == asker.name().org {
                true => &mut found.nameable,
                false => &mut found.others,
            };
            for role in &profile.roles {
                if !names.contains(role.as_str()) {
                    names.insert(role.to_string());
                }
            }
        }
        let on_cards = trust
            .cards()
            .flat_map(|it| &it.card.roles)
            .map(Label::as_str);
        let public = on_cards.chain(trust.roles().declared_for(Entity::Subject));
        found.nameable.extend(public.map(String::from));
        found
    }

    pub(crate) fn misspelt(&self, written: &[String]) -> Vec<MisspeltRole> {
        let is_unheld =
            |role: &&String| !self.nameable.contains(*role) && !self.others.contains(*role);
        let slip = |role: &String| {
            let meant = self.nameable.iter().find(|it| is_slip_for(role, it));
            let is_slip = meant.is_some() || self.others.iter().any(|it| is_slip_for(role, it));
            is_slip.then(|| MisspeltRole::new(role.clone(), meant.cloned()))
        };
        let unheld = written.iter().filter(is_unheld).take(MAX_COMPARED);
        unheld.filter_map(slip).collect()
    }
}
