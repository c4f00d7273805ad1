//! Turning the decision at each host into its verdict, its offer, and what the ledger must first
//! record.

use std::time::Duration;

use phera_policy::usage::Demand;
use phera_wire::message::{
    Content, Finding, HostChoice, HostVerdict, Mode, Offer, Open, Part, Purpose, Ruling, Stage,
    TermsOfUse,
};
use phera_wire::{
    BlobId, Digest, Grant, GrantAction, Key, Layout, Leg, MemberName, PolicyVersions, QueryId,
    RedactedManifest, Signed, Term, UseId, Version, ViewReceipt, listing_terms, rounded_size,
};

use super::case::Case;
use super::decision::HostDecision;
use crate::state::{Node, Signer};

/// Each offer costs a signature. A reader for whom these hosts all fail asks for others.
const MAX_OFFERS: usize = 4;
const MAX_ACCEPTANCES: usize = 32;

/// What it takes to sign the grants for one query.
pub(in crate::query_evaluator) struct Granter<'a> {
    pub(in crate::query_evaluator) signer: &'a Signer,
    pub(in crate::query_evaluator) grant_life: Duration,
    pub(in crate::query_evaluator) query: QueryId,
    pub(in crate::query_evaluator) use_id: UseId,
}

/// What must go to the ledger before the answer is complete.
pub(in crate::query_evaluator) enum PendingOp {
    /// Record or rehearse the use, and then sign this grant for the finding's one offer.
    Open(Box<Open>, Box<Grant>),
    /// Ask, as a dry run, whether the ledger would allow a use at this host.
    Explain(Box<Open>, MemberName),
}

/// A finding about one version, while its hosts are being added.
pub(super) struct FindingBuilder<'a> {
    case: &'a Case<'a>,
    version: &'a Version,
    granter: &'a Granter<'a>,
    finding: Finding,
    pending: Vec<PendingOp>,
}

impl<'a> FindingBuilder<'a> {
    pub(super) fn new(
        case: &'a Case<'a>,
        version: &'a Version,
        granter: &'a Granter<'a>,
        finding: Finding,
    ) -> Self {
        Self {
            case,
            version,
            granter,
            finding,
            pending: Vec::new(),
        }
    }

    pub(super) fn finish(mut self) -> (Finding, Vec<PendingOp>) {
        let item = self.case.item();
        let is_unsigned = self.version.manifest.version > item.signed_in();
        let is_whole = |offer: &Offer| matches!(offer.content, Content::Whole(_));
        // The proof is the whole record, with every version's manifest. So it is sent only if no
        // version is redacted for the asker.
        let needs_proof = is_unsigned
            && self.finding.offers.iter().any(is_whole)
            && !self.case.has_redacted_version();
        self.finding.proof = needs_proof.then(|| item.dossier());
        (self.finding, self.pending)
    }

    pub(super) fn add_host(&mut self, decision: HostDecision<'_>) {
        let HostDecision {
            holder,
            mut rulings,
            mut terms,
            redaction,
        } = decision;
        let (case, node) = (self.case, self.case.node(holder));
        if case.locate.is_rehearsal_of_listing() {
            terms = listing_terms(terms);
        }
        let broken = Term::first_broken(&terms, case.renewed.is_some());
        rulings.extend(broken.as_ref().map(Ruling::of_usage));
        let outdated = node.check_can_serve(case.item().requirements(), case.state.trust());
        rulings.extend(outdated.as_ref().err().map(Ruling::of_release));
        terms.retain(Term::needs_ledger);
        terms.iter().for_each(|term| self.show_terms(term));

        let available = node.is_live() && (self.put_size().is_some() || holder.has(self.version));
        let verdict = HostVerdict {
            host: node.member.name().clone(),
            available,
            rulings,
            view: redaction.is_some(),
        };
        let is_willing = verdict.refusal().is_none() && case.locate.hosts.includes(node.key());
        self.finding.hosts.push(verdict);
        if !is_willing {
            return;
        }
        let open = self.ledger_entry(node, terms, redaction);
        if case.locate.is_rehearsal() {
            if available && redaction.is_none() {
                self.offer(node, open, None);
            }
        } else if case.locate.purpose == Purpose::Explain {
            let explain = |open| PendingOp::Explain(Box::new(open), node.member.name().clone());
            let has_room = self.pending.len() < MAX_OFFERS;
            self.pending.extend(open.filter(|_| has_room).map(explain));
        } else if available && self.finding.offers.len() < MAX_OFFERS {
            self.offer(node, open, redaction);
        }
    }

    fn show_terms(&mut self, term: &Term) {
        if let Demand::Accept { name, text } = &term.clause.demand {
            let shown = TermsOfUse {
                author: term.rulebook.author.clone(),
                name: name.clone(),
                text: text.clone(),
            };
            if !self.finding.terms.contains(&shown) {
                self.finding.terms.push(shown);
            }
        }
    }

    fn put_size(&self) -> Option<u64> {
        match self.case.locate.purpose {
            Purpose::Put { size, .. } => Some(size),
            _ => None,
        }
    }

    /// What the ledger would record of a use at `host`, if the use needs the ledger. It is a dry
    /// run with a made-up leg, until [`Self::as_asked`] fills in the real one.
    fn ledger_entry(
        &self,
        host: &Node,
        terms: Vec<Term>,
        redaction: Option<Digest>,
    ) -> Option<Open> {
        let (case, manifest) = (self.case, &self.version.manifest);
        // The reader sees its leg. For a view, that must not reveal the original's hash or exact
        // size.
        let (blob, size) = match redaction {
            Some(redaction) => (
                BlobId(Digest::of(
                    "phera/1/view",
                    &(&manifest.item, manifest.version, redaction),
                )),
                rounded_size(manifest.size),
            ),
            // A folder's listing is sent too, and is not charged for.
            None => (self.version.blob, manifest.size),
        };
        let mode = match self.put_size() {
            None => Mode::Read { blob, size },
            size => Mode::Write {
                signed_in: case.item().signed_in(),
                size,
            },
        };
        case.dry_run(host, self.version, terms, (mode, size))
    }

    fn offer(&mut self, host: &Node, open: Option<Open>, redaction: Option<Digest>) {
        let (case, mut grant) = (self.case, self.grant(host, redaction));
        let Some(content) = self.content(&grant, redaction) else {
            return;
        };
        let signed = match open.filter(|_| grant.leg.is_none()) {
            None => Some(self.sign(&grant)),
            Some(open) => {
                if let Some((open, veil)) = self.as_asked(open, redaction) {
                    (grant.leg, grant.veil) = ((!open.is_dry_run).then_some(open.leg), veil);
                    self.pending
                        .push(PendingOp::Open(Box::new(open), Box::new(grant)));
                }
                None
            }
        };
        host.note_grant(case.now);
        self.finding.offers.push(Offer {
            host: host.member.chain().clone(),
            resources: host.resources,
            addresses: host.addresses.clone(),
            content,
            owner: case.item().owner().chain().clone(),
            grant: signed,
        });
    }

    fn content(&self, grant: &Grant, redaction: Option<Digest>) -> Option<Content> {
        if redaction.is_none() {
            return Some(Content::Whole(self.version.edition.manifest.clone()));
        }
        let manifest = &self.version.manifest;
        Some(Content::View(Box::new(RedactedManifest {
            cover: self.case.item().cover()?.clone(),
            version: manifest.version,
            size: rounded_size(manifest.size),
            attrs: manifest.attrs.clone(),
            dataset: manifest.dataset.clone(),
            published: manifest.published,
            render: self.sign(&Grant {
                action: GrantAction::Render,
                leg: None,
                ..grant.clone()
            }),
        })))
    }

    fn sign(&self, grant: &Grant) -> Signed<Grant> {
        self.granter.signer.sign(grant)
    }

    /// The ledger entry with the asker's own leg and acceptances, and the digest of the view or the
    /// part that it is for. There is none while the asker is only looking.
    fn as_asked(
        &self,
        mut open: Open,
        redaction: Option<Digest>,
    ) -> Option<(Open, Option<Digest>)> {
        let (case, locate) = (self.case, self.case.locate);
        let (
            Stage::Opening {
                leg,
                acceptances,
                rendition: receipt,
            },
            HostChoice::Only(_),
        ) = (&locate.stage, &locate.hosts)
        else {
            return None;
        };
        let (mut most, mut veil) = (u64::MAX, None);
        let mut used = self.version.blob;
        if let Mode::Read { blob, size } = &mut open.mode {
            (used, most) = (*blob, self.version.manifest.stored_size());
            let made = receipt.as_ref().and_then(|it| self.receipt(it, open.host));
            match (redaction, made) {
                (Some(redaction), made) => {
                    most = made.filter(|it| it.veil == redaction)?.size;
                    (*size, veil) = (most, Some(redaction));
                }
                (None, Some(part)) if self.is_folder() && !locate.is_rehearsal() => {
                    // Each part is a use of its own, so none can be resent as another.
                    *blob = BlobId(Digest::of("phera/1/part", &(used, part.veil)));
                    (*size, veil) = (part.size.min(*size), Some(part.veil));
                    if part.veil == Part::Listing.digest() {
                        open.terms = listing_terms(open.terms);
                    }
                }
                (None, _) => {}
            }
        }
        let network = case.state.trust().network();
        let is_askers =
            |signed: &&Signed<_>| signed.verify(case.asker.signing_key(), network).is_ok();
        let acceptances = acceptances.iter().take(MAX_ACCEPTANCES).filter(is_askers);
        let bytes = leg.bytes.min(most);
        let mut leg = Leg { bytes, ..*leg }.bound_to(&(used, self.put_size()));
        if self.put_size().is_none() {
            // Or a grant for the whole could ride on a later, cheaper leg with the same ids.
            let digest = Digest::of("phera/1/leg", &(leg.id, veil));
            leg.id = std::array::from_fn(|at| digest.0[at]);
        }
        let open = Open {
            leg,
            acceptances: acceptances.cloned().collect(),
            is_dry_run: locate.is_rehearsal(),
            ..open
        };
        Some((open, veil))
    }

    /// What `host` has signed about a view or a part of this version.
    fn receipt(&self, signed: &Signed<ViewReceipt>, host: Key) -> Option<ViewReceipt> {
        let made = signed
            .verify(host, self.case.state.trust().network())
            .ok()?;
        let manifest = &self.version.manifest;
        ((&made.item, made.version) == (&manifest.item, manifest.version)).then(|| (*made).clone())
    }

    fn is_folder(&self) -> bool {
        matches!(self.version.manifest.layout, Layout::Folder { .. })
    }

    fn grant(&self, host: &Node, redaction: Option<Digest>) -> Grant {
        let (case, item, asker) = (self.case, self.case.item(), self.case.asker);
        let borrower = asker.subject.as_ref().filter(|it| it.card().is_some());
        let network = case.state.trust().stamp_for(asker.subject.as_ref());
        let is_get = case.locate.purpose == Purpose::Get;
        // A renewal goes on with the leg, and with the part of a folder that the leg is for.
        let is_alike =
            |it: &&Grant| it.veil == redaction || redaction.is_none() && self.is_folder();
        let renewed = case.renewed.as_ref().filter(is_alike);
        let renewed =
            renewed.filter(|it| is_get && it.leg.is_some() && it.policies.network == network);
        Grant {
            id: self.granter.use_id.grant_id(self.granter.query),
            subject: asker.member.key,
            acting: asker.acting.clone(),
            borrower: borrower.and_then(|it| Some(it.person()?.chain().clone())),
            action: match case.locate.purpose {
                Purpose::Get => GrantAction::Get,
                Purpose::Explain => GrantAction::Render,
                Purpose::Copy(_) => GrantAction::Copy,
                Purpose::Put { .. } => GrantAction::Put,
            },
            item: item.name().clone(),
            version: self.version.manifest.version,
            veil: renewed.map_or(redaction, |it| it.veil),
            host: host.key(),
            policies: PolicyVersions {
                item: item.revision(),
                host: host.policy_version,
                subject: asker.policy_version,
                network,
            },
            leg: renewed.and_then(|it| it.leg),
            began: case.began,
            issued: case.now,
            expires: case.now + self.granter.grant_life,
        }
    }
}
