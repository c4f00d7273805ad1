//! Checking the organisations and roles that a policy names against those of the network.

use std::collections::BTreeSet;

use phera_policy::review::{Mentions, is_slip_for};
use phera_policy::{Entity, closest};
use phera_wire::message::MisspeltRole;
use phera_wire::{Dismissal, Label, Trust};

use crate::state::State;

/// Of each kind. A longer list is not of slips, and nobody would read it.
const MOST_WARNINGS: usize = 20;

/// Those that some supernode vouches for. A retired one's members stay until their credentials end.
pub(super) fn organisations(trust: &Trust) -> Vec<String> {
    let supernodes = trust.supernodes();
    let trusted = supernodes.filter(|it| trust.dismissal(it.key()) != Some(Dismissal::Revoked));
    let orgs = trusted.flat_map(|it| it.vouching.orgs.iter().map(Label::to_string));
    BTreeSet::from_iter(orgs).into_iter().collect()
}

/// What every node is told, and this one's own roles.
pub(super) struct KnownNames {
    orgs: Vec<String>,
    roles: Vec<String>,
    item_roles: Vec<String>,
    env_roles: Vec<String>,
}

impl KnownNames {
    pub(super) fn of(State { trust, me, .. }: &State) -> Self {
        let declared =
            |of| Vec::from_iter(trust.roles().declared_for(of).into_iter().map(String::from));
        let held = trust
            .cards()
            .flat_map(|it| &it.card.roles)
            .chain(&me.profile.roles);
        let roles = held.map(Label::to_string).chain(declared(Entity::Subject));
        Self {
            orgs: organisations(trust),
            roles: BTreeSet::from_iter(roles).into_iter().collect(),
            item_roles: declared(Entity::Item),
            env_roles: declared(Entity::Env),
        }
    }

    /// The roles of members that this node cannot vouch for by itself.
    pub(super) fn strange_roles(&self, mentions: &Mentions) -> Vec<String> {
        let strange = mentions
            .roles
            .iter()
            .filter(|it| self.roles.binary_search(it).is_err());
        strange.cloned().collect()
    }

    pub(super) fn guess_misspelt(&self, strange: &[String]) -> Vec<MisspeltRole> {
        let slip = |written: &String| {
            let meant = self.roles.iter().find(|it| is_slip_for(written, it))?;
            Some(MisspeltRole::new(written.clone(), Some(meant.clone())))
        };
        strange.iter().filter_map(slip).collect()
    }

    pub(super) fn warnings(&self, mentions: &Mentions, misspelt: &[MisspeltRole]) -> Vec<String> {
        let role = |MisspeltRole { written, meant, .. }: &MisspeltRole| match meant {
            Some(meant) => format!("the role {written:?} looks misspelt; did you mean {meant:?}?"),
            None => format!(
                "the role {written:?} looks misspelt: nobody holds it, and another organisation has \
                 one much like it; ask there for its spelling"
            ),
        };
        [
            lacking("organisation", &mentions.orgs, &self.orgs),
            misspelt.iter().take(MOST_WARNINGS).map(role).collect(),
            lacking("item role", &mentions.item_roles, &self.item_roles),
            lacking("environment role", &mentions.env_roles, &self.env_roles),
        ]
        .concat()
    }
}

fn lacking(kind: &str, named: &BTreeSet<String>, known: &[String]) -> Vec<String> {
    let warning = |name: &String| {
        let advice = match closest(name, known.iter().map(String::as_str)) {
            Some(meant) => format!("did you mean {meant:?}?"),
            None => "check its spelling".into(),
        };
        format!("this network has no {kind} {name:?}; {advice}")
    };
    let unknown = named.iter().filter(|name| !known.contains(name));
    unknown.take(MOST_WARNINGS).map(warning).collect()
}
