//! The network's members, as the operator's commands list them.

use std::sync::Arc;
use std::time::Duration;

use phera_wire::{Dismissal, Member, MemberName, ReleaseInfo, Supernode, Time};

use crate::peers::{LinkStatus, Links};
use crate::reports::{MemberKeys, MemberRow, Members, Overview, SupernodeRow};
use crate::state::State;

/// The nodes, and the unused invitations.
pub(crate) fn nodes(state: &State, now: Time) -> Members {
    let enrolled = state
        .notices()
        .members()
        .map(|member| member_row(state, member, now));
    let invited = state.invitations().filter_map(|invitation| {
        Some(MemberRow::new(
            invitation.open_profile(now)?,
            "invited",
            invitation.expires,
        ))
    });
    let mut members: Vec<_> = enrolled.chain(invited).collect();
    members.sort_by(|a, b| a.member.cmp(&b.member));
    Members { members }
}

fn member_row(state: &State, member: &Member, now: Time) -> MemberRow {
    let status = match state.nodes().get(member.key) {
        _ if state.trust().check_not_revoked(member).is_err() => "revoked",
        _ if now.since(member.expires) > Duration::ZERO => "expired",
        _ if state.trust().is_suspended(member.name()) => "suspended",
        Some(node) if node.is_live() => "online",
        Some(_) => "offline",
        None if state.attachment(member.key).is_some() => "elsewhere",
        None => "enrolled",
    };
    let attached_to = state
        .attachment(member.key)
        .and_then(|at| state.trust().known_supernode(at.supernode));
    let release = state.release_of(member.key);
    MemberRow {
        release: release.map(|it| it.version().into()),
        features: release.map(|it| it.features().clone()).unwrap_or_default(),
        key: Some(member.key.to_string()),
        supernode: attached_to.map(|supernode| supernode.name.clone()),
        holds: state
            .trust()
            .roles()
            .held(member.attributes())
            .into_iter()
            .collect(),
        issuer: Some(member.issuer().name.clone()),
        ..MemberRow::new(&member.profile, status, member.expires)
    }
}

pub(crate) fn supernodes(state: &State, links: &Links, now: Time) -> Vec<SupernodeRow> {
    let trust = state.trust();
    let row = |known: &Arc<Supernode>| {
        let link = links.get(known.key());
        let release = match known.key() == state.me() {
            true => Some(ReleaseInfo::current().clone()),
            false => link.as_ref().and_then(|link| link.release()),
        };
        let release = release.as_ref().or(state.release_of(known.key()));
        let link = link.map(|link| link.status());
        let (status, cause) = match (trust.dismissal(known.key()), link) {
            (Some(Dismissal::Retired), _) => ("retired", None),
            (Some(Dismissal::Revoked), _) => ("revoked", None),
            (None, _) if now >= known.expires => ("expired", None),
            (None, Some(LinkStatus::Down { cause, .. })) => ("down", Some(cause)),
            (None, _) => ("up", None),
        };
        SupernodeRow {
            member: known.name.clone(),
            key: known.key().to_string(),
            status: status.into(),
            cause,
            release: release.map(|it| it.version().into()),
            voter: known.voter,
            vouches_for: known.vouching.orgs.iter().cloned().collect(),
            expires: known.expires.to_string(),
        }
    };
    let mut supernodes: Vec<_> = trust.supernodes().map(row).collect();
    supernodes.sort_by(|a, b| a.member.cmp(&b.member));
    supernodes
}

pub(crate) fn keys_of(state: &State, name: &MemberName) -> MemberKeys {
    let keys = state.notices().members_named(name).map(|member| member.key);
    MemberKeys {
        keys: keys.collect(),
    }
}

pub(super) fn policy_roles(state: &State) -> Vec<String> {
    state.trust().roles().names().map(String::from).collect()
}

pub(crate) fn overview(state: &State, now: Time) -> Overview {
    let trust = state.trust();
    let dismissed_as = |dismissal| {
        trust
            .supernodes()
            .filter(move |known| trust.dismissal(known.key()) == dismissal)
    };
    let remaining = dismissed_as(None).filter_map(|known| trust.listing(known.key()));
    let retired =
        dismissed_as(Some(Dismissal::Retired)).map(|known| (known.name.clone(), known.key()));
    Overview {
        root: trust.root(),
        me: state.me(),
        supernodes: remaining.collect(),
        retired: retired.collect(),
        policy_version: state.last_policy_version(),
        policy_roles: policy_roles(state),
        now,
    }
}
