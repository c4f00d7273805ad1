//! Finding the hosts of one item, and granting its use.

mod offer;
mod standing;

use phera_policy::{Action, Attributes, Block, Request};
use phera_wire::message::{Finding, HostChoice, Locate, Open, Purpose, Stage, VersionSummary};
use phera_wire::{
    Error, Grant, GrantAction, Item, Layout, MemberName, Time, Version, rounded_size,
};

use self::offer::Draft;
use self::standing::Standing;
use super::{Asker, Signer};
use crate::content_manager::{Entry, Holder, ItemId};
use crate::nodes::Node;
use crate::state::State;

/// What must go to the ledger before the answer is complete.
pub(super) enum Errand {
    /// Record the use, and then sign this grant for the finding's one offer.
    Open(Box<Open>, Box<Grant>),
    /// Find out whether this host's verdict would stand.
    Explain(Box<Open>, MemberName),
}

/// Nothing at all, unless the asker may know of the item.
pub(super) fn answer(
    state: &State,
    asker: &Asker,
    locate: &Locate,
    signer: &Signer<'_>,
    now: Time,
) -> Option<(Finding, Vec<Errand>)> {
    let id = state.content.id(&locate.item)?;
    let entry = state.content.entry(id);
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

    let (version, standings) = match locate.purpose {
        // That a host was chosen for a replica is the word of the supernode that routed its query.
        Purpose::Copy(figures) => {
            let version = wanted.filter(|version| {
                item.may_be_copied_by(state.trust.roles(), &asker.member, figures, version, now)
                    .is_ok()
            })?;
            (
                Some(version),
                entry
                    .holders
                    .iter()
                    .map(|holder| Standing {
                        holder,
                        rulings: Vec::new(),
                        terms: Vec::new(),
                        veil: None,
                    })
                    .collect(),
            )
        }
        Purpose::Put { size, .. } => {
            let standings = case.writing(latest, size);
            let may_write = standings.iter().any(|standing| {
                standing
                    .rulings
                    .iter()
                    .all(|ruling| ruling.block != Block::Access.to_string())
            });
            (may_write || case.is_listed(latest)).then_some((Some(latest), standings))?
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
    let mut draft = Draft::new(&case, version, signer, finding);
    standings.into_iter().for_each(|it| draft.add_host(it));
    let (mut finding, errands) = draft.finish();
    if locate.purpose == Purpose::Get && finding.hosts.iter().all(|it| it.refusal().is_some()) {
        finding.refusal = case.hint(version);
    }
    Some((finding, errands))
}

/// The grant that this query carries on, if it is a live one of the asker's for the same thing.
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
    state.nodes.get(*host)?;
    let issuer = state.trust.supernode(signed.signer(), now).ok()?.key();
    let grant = signed.verify(issuer, state.trust.network()).ok()?;
    grant
        .check_binding(asker.member.key, *host, GrantAction::Get)
        .ok()?;
    let is_same = (&grant.item, grant.version) == (&locate.item, version.manifest.version)
        && grant.acting.is_like(&asker.acting);
    (is_same && now < grant.expires + phera_wire::CLOCK_TOLERANCE).then(|| (*grant).clone())
}

struct Case<'a> {
    state: &'a State,
    asker: &'a Asker,
    locate: &'a Locate,
    id: ItemId,
    entry: &'a Entry,
    item: &'a Item,
    renewed: Option<Grant>,
    /// When the use began, which is the time that a rule's `when` reads.
    began: Time,
    now: Time,
}

impl<'a> Case<'a> {
    fn item(&self) -> &'a Item {
        self.item
    }

    fn node(&self, holder: &Holder) -> &'a Node {
        &self.state.nodes[holder.node]
    }

    fn request(&self, action: Action, version: &'a Version, host: &'a Attributes) -> Request<'a> {
        let roles = self.state.trust.roles();
        self.asker.asks(
            self.item()
                .request(roles, action, version, host, self.began),
        )
    }

    fn is_listed_at(&self, version: &'a Version, holder: &Holder) -> bool {
        let request = self.request(Action::List, version, &self.node(holder).attributes);
        self.item().access().permits(&request)
            || self.permits_otherwise(Action::List, version, holder)
    }

    /// Whether `access` would permit it under another choice of roles.
    fn permits_otherwise(&self, action: Action, version: &'a Version, holder: &Holder) -> bool {
        let request = self.request(action, version, &self.node(holder).attributes);
        let (roles, access) = (self.state.trust.roles(), self.item().access());
        let mut others = self
            .asker
            .subject
            .iter()
            .flat_map(|it| it.alternatives(roles));
        others.any(|other| access.permits(&request.subject(&other))) && !access.permits(&request)
    }

    fn is_listed(&self, version: &'a Version) -> bool {
        self.entry
            .holders
            .iter()
            .any(|holder| self.is_listed_at(version, holder))
    }

    fn is_veiled(&self, version: &'a Version) -> bool {
        self.item().has_views()
            && self.entry.holders.iter().any(|holder| {
                let request = self.request(Action::Get, version, &self.node(holder).attributes);
                self.item().redaction(&request).is_some()
            })
    }

    fn has_veiled_version(&self) -> bool {
        self.item()
            .versions()
            .iter()
            .any(|version| self.is_veiled(version))
    }

    fn summary(&self, version: &'a Version) -> VersionSummary {
        let mut summary = version.manifest.summary();
        if self.is_veiled(version) {
            summary.size = rounded_size(summary.size);
        }
        summary
    }

    /// Whether the asker could get `version` by activating other roles, and so should be told that.
    fn hint(&self, version: &'a Version) -> Option<Error> {
        let subject = self.asker.subject.as_ref()?;
        let is_helped = |holder| self.permits_otherwise(Action::Get, version, holder);
        self.entry.holders.iter().any(is_helped).then(|| {
            Error::denied(format_args!(
                "you may not get {} with the roles that are active; --role activates others, of {}",
                self.item().name(),
                phera_net::terminal::list(subject.dormant_roles().take(16))
            ))
        })
    }
}
