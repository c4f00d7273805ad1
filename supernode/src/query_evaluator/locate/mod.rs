//! Finding the hosts of one item, and granting its use.

mod case;
mod decision;
mod listing;
mod offer;

use phera_policy::Block;
use phera_wire::message::{Finding, HostChoice, Locate, Purpose, Stage};
use phera_wire::{Grant, GrantAction, Layout, Time, Version};

use self::case::Case;
use self::decision::HostDecision;
pub(super) use self::listing::{Listing, listing};
use self::offer::FindingBuilder;
pub(super) use self::offer::{Granter, PendingOp};
use super::admission::Asker;
use crate::state::State;

/// Returns nothing both when the item is absent and when the asker may not know of it.
pub(super) fn answer(
    state: &State,
    asker: &Asker,
    locate: &Locate,
    granter: &Granter<'_>,
    now: Time,
) -> Option<(Finding, Vec<PendingOp>)> {
    let id = state.content().id(&locate.item)?;
    let entry = state.content().entry(id);
    let item = &*entry.kept.item();
    let latest = item
        .latest()
        .filter(|_| asker.may_consider(item.owner(), state))?;
    let wanted = locate
        .version
        .map_or(Some(latest), |number| item.version(number));
    let renewed = wanted.and_then(|version| renewed_grant(state, asker, locate, version, now));
    let case = Case {
        state,
        asker,
        locate,
        id,
        entry,
        item,
        began: renewed.as_ref().map_or(now, |grant| grant.began),
        renewed,
        now,
    };

    let (version, decisions) = match locate.purpose {
        // Only the policies are checked here. The host's own supernode has checked that it was
        // chosen for a replica.
        Purpose::Copy(figures) => {
            let version = wanted.filter(|version| {
                item.may_be_copied_by(state.trust().roles(), &asker.member, figures, version, now)
                    .is_ok()
            })?;
            (
                Some(version),
                entry
                    .holders
                    .iter()
                    .map(|holder| HostDecision {
                        holder,
                        rulings: Vec::new(),
                        terms: Vec::new(),
                        redaction: None,
                    })
                    .collect(),
            )
        }
        Purpose::Put { size, .. } => {
            let decisions = case.writing(latest, size);
            let may_write = decisions.iter().any(|decision| {
                decision
                    .rulings
                    .iter()
                    .all(|ruling| ruling.block != Block::Access.to_string())
            });
            (may_write || case.is_listed(latest)).then_some((Some(latest), decisions))?
        }
        // Only someone who can see the newest version learns that an older one is missing.
        Purpose::Get | Purpose::Explain => match wanted.filter(|version| case.is_listed(version)) {
            Some(version) => (Some(version), case.reading(version)),
            None => case.is_listed(latest).then_some((None, Vec::new()))?,
        },
    };
    let listed = item
        .versions()
        .iter()
        .filter(|version| locate.purpose == Purpose::Explain && case.is_listed(version));
    let finding = Finding {
        revision: item.revision(),
        version: version.map(|version| version.manifest.version),
        folder: matches!(
            version.unwrap_or(latest).manifest.layout,
            Layout::Folder { .. }
        ),
        versions: listed.map(|version| case.summary(version)).collect(),
        wanted: item.wanted(),
        hosts: Vec::new(),
        offers: Vec::new(),
        shared: item.is_shared(),
        terms: Vec::new(),
        proof: None,
        refusal: None,
    };
    let Some(version) = version else {
        return Some((finding, Vec::new()));
    };
    let mut builder = FindingBuilder::new(&case, version, granter, finding);
    decisions.into_iter().for_each(|it| builder.add_host(it));
    let (mut finding, pending) = builder.finish();
    if locate.purpose == Purpose::Get && finding.hosts.iter().all(|it| it.refusal().is_some()) {
        finding.refusal = case.hint(version);
    }
    Some((finding, pending))
}

/// The grant that this query renews, if it is the asker's own, still live, and for the same use.
fn renewed_grant(
    state: &State,
    asker: &Asker,
    locate: &Locate,
    version: &Version,
    now: Time,
) -> Option<Grant> {
    let (Stage::Renewing(signed), HostChoice::Only(host)) = (&locate.stage, &locate.hosts) else {
        return None;
    };
    state.nodes().get(*host)?;
    let issuer = state.trust().supernode(signed.signer(), now).ok()?.key();
    let grant = signed.verify(issuer, state.trust().network()).ok()?;
    grant
        .check_binding(asker.member.key, *host, GrantAction::Get)
        .ok()?;
    let is_same = (&grant.item, grant.version) == (&locate.item, version.manifest.version)
        && grant.acting.is_like(&asker.acting);
    (is_same && now < grant.expires + phera_wire::CLOCK_TOLERANCE).then(|| (*grant).clone())
}
