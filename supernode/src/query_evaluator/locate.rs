//! Finding the hosts of one item, and granting its use.

use phera_policy::usage::Demand;
use phera_policy::{Action, Attributes, Block, Policy, Request};
use phera_wire::message::{
    Finding, HostChoice, HostVerdict, Locate, Mode, Offer, Open, Purpose, Ruling, Stage, TermsOfUse,
};
use phera_wire::{
    Grant, GrantAction, Item, Layout, Leg, Manifest, MemberName, PolicyVersions, Signed, Taint,
    Term, Time, Version, random_bytes,
};

use super::{Asker, Signer};
use crate::content_manager::{Entry, Holder, ItemId};
use crate::nodes::Node;
use crate::state::State;

/// Each costs a signature. A reader that has worn these out asks for others.
const MAX_OFFERS: usize = 4;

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
    let (item, latest) = (
        &entry.item,
        entry
            .item
            .latest()
            .filter(|_| asker.may_consider(&entry.item, state))?,
    );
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
        began: renewed.as_ref().map_or(now, |grant| grant.began),
        renewed,
        now,
    };

    let (version, standings) = match locate.purpose {
        // That a host was chosen for a replica is the word of the supernode that routed its query.
        Purpose::Copy(figures) => {
            let version = wanted.filter(|version| {
                item.may_be_copied_by(&asker.member, figures, version, now)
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
    let mut finding = Finding {
        revision: item.revision(),
        version: version.map(|version| version.manifest.version),
        folder: matches!(
            version.unwrap_or(latest).manifest.layout,
            Layout::Folder { .. }
        ),
        versions: listed.map(|version| version.manifest.summary()).collect(),
        wanted: item.wanted(),
        hosts: Vec::new(),
        offers: Vec::new(),
        shared: item.is_shared(),
        terms: Vec::new(),
        proof: None,
        refusal: None,
    };
    let mut errands = Vec::new();
    if let Some(version) = version {
        standings.into_iter().for_each(|standing| {
            case.add_host(standing, version, signer, &mut finding, &mut errands)
        });
        let is_unsigned = version.manifest.version > item.signed_in();
        finding.proof = (is_unsigned && !finding.offers.is_empty()).then(|| item.dossier());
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
    let is_same = grant.item == locate.item && grant.version == version.manifest.version;
    (is_same && now < grant.expires + phera_wire::CLOCK_TOLERANCE).then(|| (*grant).clone())
}

/// How the request fares at one holder.
struct Standing<'a> {
    holder: &'a Holder,
    rulings: Vec<Ruling>,
    terms: Vec<Term>,
}

struct Case<'a> {
    state: &'a State,
    asker: &'a Asker,
    locate: &'a Locate,
    id: ItemId,
    entry: &'a Entry,
    renewed: Option<Grant>,
    /// When the use began, which is the time that a rule's `when` reads.
    began: Time,
    now: Time,
}

impl<'a> Case<'a> {
    fn item(&self) -> &'a Item {
        &self.entry.item
    }

    fn node(&self, holder: &Holder) -> &'a Node {
        &self.state.nodes[holder.node]
    }

    fn request(&self, action: Action, version: &'a Version, host: &'a Attributes) -> Request<'a> {
        self.item()
            .request(action, version, host, self.began)
            .subject(self.asker.member.attributes())
    }

    fn is_listed_at(&self, version: &'a Version, holder: &Holder) -> bool {
        self.item().access().permits(&self.request(
            Action::List,
            version,
            &self.node(holder).attributes,
        ))
    }

    fn is_listed(&self, version: &'a Version) -> bool {
        self.entry
            .holders
            .iter()
            .any(|holder| self.is_listed_at(version, holder))
    }

    /// What the three blocks say at each host. A get gives only the refusals.
    fn reading(&self, version: &'a Version) -> Vec<Standing<'a>> {
        let (policies, item) = (&self.state.policies, self.item());
        let is_latest = item
            .latest()
            .is_some_and(|latest| latest.blob == version.blob);
        let access = policies.access(Action::Get, &self.asker.member, self.began);
        let serving = policies.serving(Action::Get, &self.asker.member, self.began);
        let standing = |holder: &'a Holder| {
            let node = self.node(holder);
            let request = self.request(Action::Get, version, &node.attributes);
            let [owners, hosts, readers] = [
                item.access(),
                node.rules.get(Block::Serving),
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
            let is_permitted = blocks.iter().all(|(.., permits)| *permits);
            let shown = blocks
                .into_iter()
                .filter(|(.., permits)| self.locate.purpose == Purpose::Explain || !permits);
            let rulings = shown
                .map(|(block, policy, permits)| Ruling {
                    permits,
                    ..Ruling::of(block, policy, &request)
                })
                .collect();
            let terms = if is_permitted {
                item.get_terms((node.member.name(), hosts), &request, self.now)
            } else {
                Vec::new()
            };
            Standing {
                holder,
                rulings,
                terms,
            }
        };
        self.entry
            .holders
            .iter()
            .filter(|holder| self.is_listed_at(version, holder))
            .map(standing)
            .collect()
    }

    /// Whether the owner would let the asker write `size` bytes, and each host would take them.
    fn writing(&self, latest: &'a Version, size: u64) -> Vec<Standing<'a>> {
        let item = self.item();
        let next = Manifest {
            size,
            version: item.last_version().saturating_add(1),
            ..latest.manifest.clone()
        }
        .attributes();
        // The owner stands in for the host, since the version will reach them all.
        let request = self
            .request(Action::Put, latest, item.owner().attributes())
            .item(&next);
        let access = if item.is_shared() {
            item.access()
        } else {
            Policy::when_absent(Block::Access)
        };
        let refusal = Ruling::refusal(Block::Access, access, &request);
        let terms = if refusal.is_none() {
            item.access_terms(&request, self.now)
        } else {
            Vec::new()
        };
        let standing = |holder: &'a Holder| {
            let node = self.node(holder);
            let placing = item
                .request(Action::Place, latest, &node.attributes, self.now)
                .item(&next);
            let blocks = [
                (Block::Placement, item.placement()),
                (Block::Hosting, node.rules.get(Block::Hosting)),
            ];
            let as_replica = blocks
                .into_iter()
                .filter(|_| node.key() != item.owner().key);
            let rulings = refusal.clone().or_else(|| {
                as_replica
                    .filter_map(|(block, policy)| Ruling::refusal(block, policy, &placing))
                    .next()
            });
            Standing {
                holder,
                rulings: Vec::from_iter(rulings),
                terms: terms.clone(),
            }
        };
        self.entry.holders.iter().map(standing).collect()
    }

    fn add_host(
        &self,
        standing: Standing<'_>,
        version: &Version,
        signer: &Signer<'_>,
        finding: &mut Finding,
        errands: &mut Vec<Errand>,
    ) {
        let Standing {
            holder,
            mut rulings,
            mut terms,
        } = standing;
        let (node, purpose) = (self.node(holder), self.locate.purpose);
        rulings.extend(
            Term::first_broken(&terms, self.renewed.is_some())
                .as_ref()
                .map(Ruling::of_usage),
        );
        terms.retain(Term::needs_ledger);
        for term in &terms {
            if let Demand::Accept { name, text } = &term.clause.demand {
                let shown = TermsOfUse {
                    author: term.rulebook.author.clone(),
                    name: name.clone(),
                    text: text.clone(),
                };
                finding
                    .terms
                    .extend((!finding.terms.contains(&shown)).then_some(shown));
            }
        }
        let put_size = match purpose {
            Purpose::Put { size, .. } => Some(size),
            _ => None,
        };
        let is_put = put_size.is_some();
        let available = node.is_live() && (is_put || holder.has(version));
        let verdict = HostVerdict {
            host: node.member.name().clone(),
            available,
            rulings,
        };
        let is_willing = verdict.refusal().is_none() && self.locate.hosts.includes(node.key());
        finding.hosts.push(verdict);

        let taint = if let Purpose::Copy(_) = purpose {
            Taint::default()
        } else {
            self.state.trust.taint(version)
        };
        let needs_ledger = is_put || !terms.is_empty() || !taint.is_clean();
        let size = version.manifest.stored_size();
        let open = |leg, acceptances| Open {
            subject: self.asker.member.name().clone(),
            leg,
            host: node.key(),
            item: self.item().name().clone(),
            mode: if is_put {
                Mode::Write {
                    signed_in: self.item().signed_in(),
                    size: put_size,
                }
            } else {
                Mode::Read {
                    blob: version.blob,
                    size,
                }
            },
            taint,
            terms,
            acceptances,
            is_dry_run: purpose == Purpose::Explain,
        };
        if purpose == Purpose::Explain {
            if is_willing && needs_ledger && errands.len() < MAX_OFFERS {
                let imagined = Leg {
                    usage: random_bytes(),
                    id: random_bytes(),
                    bytes: size,
                };
                errands.push(Errand::Explain(
                    Box::new(open(imagined, Vec::new())),
                    node.member.name().clone(),
                ));
            }
        } else if is_willing && available && finding.offers.len() < MAX_OFFERS {
            let mut grant = self.grant(version, node, signer);
            let is_granted = !needs_ledger || grant.leg.is_some();
            let signed = is_granted
                .then(|| Signed::new(&grant, signer.identity, self.state.trust.network()));
            if let (false, Stage::Opening { leg, acceptances }, HostChoice::Only(_)) =
                (is_granted, &self.locate.stage, &self.locate.hosts)
            {
                let leg = Leg {
                    bytes: if is_put {
                        leg.bytes
                    } else {
                        leg.bytes.min(size)
                    },
                    ..*leg
                };
                let leg = leg.bound_to(&(version.blob, put_size));
                let is_askers = |signed: &&Signed<_>| {
                    signed
                        .verify(self.asker.member.key, self.state.trust.network())
                        .is_ok()
                };
                grant.leg = Some(leg);
                errands.push(Errand::Open(
                    Box::new(open(
                        leg,
                        acceptances
                            .iter()
                            .take(32)
                            .filter(is_askers)
                            .cloned()
                            .collect(),
                    )),
                    Box::new(grant),
                ));
            }
            finding.offers.push(Offer {
                host: node.member.passport().clone(),
                resources: node.resources,
                addresses: node.addresses.clone(),
                manifest: version.edition.manifest.clone(),
                owner: self.item().owner().passport().clone(),
                grant: signed,
            });
        }
    }

    fn grant(&self, version: &Version, host: &Node, signer: &Signer<'_>) -> Grant {
        let (item, asker) = (self.item(), self.asker);
        Grant {
            id: random_bytes(),
            subject: asker.member.key,
            action: match self.locate.purpose {
                Purpose::Get | Purpose::Explain => GrantAction::Get,
                Purpose::Copy(_) => GrantAction::Copy,
                Purpose::Put { .. } => GrantAction::Put,
            },
            item: item.name().clone(),
            version: version.manifest.version,
            host: host.key(),
            policies: PolicyVersions {
                item: item.revision(),
                host: host.policy_version,
                subject: asker.policy_version,
            },
            leg: self
                .renewed
                .as_ref()
                .filter(|_| self.locate.purpose == Purpose::Get)
                .and_then(|earlier| earlier.leg),
            began: self.began,
            issued: self.now,
            expires: self.now + signer.grant_life,
        }
    }
}
