//! Finding the hosts of one item, and granting its use.

use phera_policy::{Action, Block};
use phera_wire::message::{Finding, HostVerdict, Locate, Offer, Purpose, Ruling};
use phera_wire::{
    Grant, GrantAction, Item, Layout, PolicyVersions, Resources, Signed, Time, Version,
    random_bytes,
};

use super::{Asker, Signer};
use crate::content_manager::{Entry, Holder, ItemId};
use crate::nodes::Node;
use crate::state::State;

/// Each costs a signature. A reader that has worn these out asks for others.
const MAX_OFFERS: usize = 4;

/// Nothing at all, unless the asker may know of the item.
pub(super) fn answer(
    state: &State,
    asker: &Asker,
    locate: &Locate,
    signer: &Signer<'_>,
    now: Time,
) -> Option<Finding> {
    let id = state.content.id(&locate.item)?;
    let entry = state.content.entry(id);
    let latest = entry
        .item
        .latest()
        .filter(|_| asker.may_consider(&entry.item, state))?;
    let case = Case {
        state,
        asker,
        id,
        entry,
        now,
    };
    let wanted = locate
        .version
        .map_or(Some(latest), |number| entry.item.version(number));

    let (version, hosts, versions, action) = match locate.purpose {
        Purpose::Copy(resources) => {
            let version = wanted.filter(|version| case.may_copy(version, resources))?;
            let hosts = entry
                .holders
                .iter()
                .map(|holder| (holder, Vec::new()))
                .collect();
            (Some(version), hosts, Vec::new(), Some(GrantAction::Copy))
        }
        Purpose::Get | Purpose::Explain => {
            let version = wanted.filter(|version| case.is_listed(version));
            // Only someone who can see the newest version learns that an older one is missing.
            if version.is_none() && !case.is_listed(latest) {
                return None;
            }
            let hosts =
                version.map_or_else(Vec::new, |version| case.rulings(version, locate.purpose));
            let listed = entry
                .item
                .versions()
                .iter()
                .filter(|version| case.is_listed(version));
            (
                version,
                hosts,
                listed.map(|version| version.manifest.summary()).collect(),
                (locate.purpose == Purpose::Get).then_some(GrantAction::Get),
            )
        }
    };

    let mut finding = Finding {
        revision: entry.item.revision(),
        version: version.map(|version| version.manifest.version),
        folder: matches!(
            version.unwrap_or(latest).manifest.layout,
            Layout::Folder { .. }
        ),
        versions,
        wanted: entry.item.wanted(),
        hosts: Vec::new(),
        offers: Vec::new(),
    };
    for (holder, rulings) in hosts {
        let node = &state.nodes[holder.node];
        let available = node.is_live() && version.is_some_and(|version| holder.has(version));
        let verdict = HostVerdict {
            host: node.member.name().clone(),
            available,
            rulings,
        };
        if let (Some(version), Some(action), None) = (version, action, verdict.refusal())
            && available
            && locate.hosts.includes(node.key())
            && finding.offers.len() < MAX_OFFERS
        {
            finding
                .offers
                .push(case.offer(version, node, action, signer));
        }
        finding.hosts.push(verdict);
    }
    Some(finding)
}

struct Case<'a> {
    state: &'a State,
    asker: &'a Asker,
    id: ItemId,
    entry: &'a Entry,
    now: Time,
}

impl<'a> Case<'a> {
    fn item(&self) -> &'a Item {
        &self.entry.item
    }

    fn request(
        &self,
        action: Action,
        version: &'a Version,
        holder: &Holder,
    ) -> phera_policy::Request<'a> {
        let host = &self.state.nodes[holder.node].attributes;
        self.item()
            .request(action, version, host, self.now)
            .subject(self.asker.member.attributes())
    }

    fn is_listed_at(&self, version: &'a Version, holder: &Holder) -> bool {
        self.item()
            .access()
            .permits(&self.request(Action::List, version, holder))
    }

    fn is_listed(&self, version: &'a Version) -> bool {
        self.entry
            .holders
            .iter()
            .any(|holder| self.is_listed_at(version, holder))
    }

    /// An owner may restore any of its versions. A host may copy the newest, if `placement` permits;
    /// that it was chosen is the word of the supernode that routed its query.
    fn may_copy(&self, version: &Version, resources: Resources) -> bool {
        self.item()
            .may_be_copied_by(&self.asker.member, resources, version, self.now)
            .is_ok()
    }

    /// What the three blocks say at each host. A get gives only the first refusal.
    fn rulings(&self, version: &'a Version, purpose: Purpose) -> Vec<(&'a Holder, Vec<Ruling>)> {
        let policies = &self.state.policies;
        let is_latest = self
            .item()
            .latest()
            .is_some_and(|latest| latest.blob == version.blob);
        let access = policies.access(Action::Get, &self.asker.member, self.now);
        let serving = policies.serving(Action::Get, &self.asker.member, self.now);
        let rule = |holder: &'a Holder| {
            let request = self.request(Action::Get, version, holder);
            let [owners, hosts, readers] = [
                self.item().access(),
                self.state.nodes[holder.node].rules.get(Block::Serving),
                self.asker.sources(),
            ];
            let permits_access = if is_latest {
                access.permits(self.id, owners, &request)
            } else {
                owners.permits(&request)
            };
            let blocks = [
                (Block::Access, owners, permits_access),
                (
                    Block::Serving,
                    hosts,
                    serving.permits(holder.node, hosts, &request),
                ),
                (Block::Sources, readers, readers.permits(&request)),
            ];
            let shown = blocks
                .into_iter()
                .filter(|(_, _, permits)| purpose == Purpose::Explain || !permits);
            (
                holder,
                shown
                    .map(|(block, policy, permits)| Ruling {
                        permits,
                        ..Ruling::of(block, policy, &request)
                    })
                    .collect(),
            )
        };
        self.entry
            .holders
            .iter()
            .filter(|holder| self.is_listed_at(version, holder))
            .map(rule)
            .collect()
    }

    fn offer(
        &self,
        version: &Version,
        host: &Node,
        action: GrantAction,
        signer: &Signer<'_>,
    ) -> Offer {
        let (item, asker) = (self.item(), self.asker);
        let grant = Grant {
            id: random_bytes(),
            subject: asker.member.key,
            action,
            item: item.name().clone(),
            version: version.manifest.version,
            host: host.key(),
            policies: PolicyVersions {
                item: item.revision(),
                host: host.policy_version,
                subject: asker.policy_version,
            },
            issued: self.now,
            expires: self.now + signer.grant_life,
        };
        Offer {
            host: host.member.passport().clone(),
            resources: host.resources,
            addresses: host.addresses.clone(),
            manifest: version.signed.clone(),
            owner: item.owner().passport().clone(),
            grant: Signed::new(&grant, signer.identity, self.state.trust.network()),
        }
    }
}
