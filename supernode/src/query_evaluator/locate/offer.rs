//! From each host's standing to its verdict, its offer, and what the ledger must first record.

use phera_policy::usage::Demand;
use phera_wire::message::{
    Content, Finding, HostChoice, HostVerdict, Mode, Offer, Open, Purpose, Ruling, Stage,
    TermsOfUse,
};
use phera_wire::{
    BlobId, Digest, Grant, GrantAction, Leg, PolicyVersions, RedactedManifest, Signed, Taint, Term,
    Version, random_bytes, rounded_size,
};

use super::{Case, Errand, Standing};
use crate::nodes::Node;
use crate::query_evaluator::Signer;

/// Each costs a signature. A reader that has worn these out asks for others.
const MAX_OFFERS: usize = 4;
const MAX_ACCEPTANCES: usize = 32;

/// A finding about one version, while its hosts are being added.
pub(super) struct Draft<'a> {
    case: &'a Case<'a>,
    version: &'a Version,
    signer: &'a Signer<'a>,
    finding: Finding,
    errands: Vec<Errand>,
}

impl<'a> Draft<'a> {
    pub(super) fn new(
        case: &'a Case<'a>,
        version: &'a Version,
        signer: &'a Signer<'a>,
        finding: Finding,
    ) -> Self {
        Self {
            case,
            version,
            signer,
            finding,
            errands: Vec::new(),
        }
    }

    pub(super) fn finish(mut self) -> (Finding, Vec<Errand>) {
        let item = self.case.item();
        let is_unsigned = self.version.manifest.version > item.signed_in();
        let is_whole = |offer: &Offer| matches!(offer.content, Content::Whole(_));
        // The record has every version's manifest, so it is shown only if none is veiled from the asker.
        let needs_proof = is_unsigned
            && self.finding.offers.iter().any(is_whole)
            && !self.case.has_veiled_version();
        self.finding.proof = needs_proof.then(|| item.dossier());
        (self.finding, self.errands)
    }

    pub(super) fn add_host(&mut self, standing: Standing<'_>) {
        let Standing {
            holder,
            mut rulings,
            mut terms,
            veil,
        } = standing;
        let (case, node) = (self.case, self.case.node(holder));
        let broken = Term::first_broken(&terms, case.renewed.is_some());
        rulings.extend(broken.as_ref().map(Ruling::of_usage));
        terms.retain(Term::needs_ledger);
        terms.iter().for_each(|term| self.show_terms(term));

        let available = node.is_live() && (self.put_size().is_some() || holder.has(self.version));
        let verdict = HostVerdict {
            host: node.member.name().clone(),
            available,
            rulings,
            view: veil.is_some(),
        };
        let is_willing = verdict.refusal().is_none() && case.locate.hosts.includes(node.key());
        self.finding.hosts.push(verdict);
        if !is_willing {
            return;
        }
        let open = self.ledger_entry(node, terms, veil);
        if case.locate.purpose == Purpose::Explain {
            let explain = |open| Errand::Explain(Box::new(open), node.member.name().clone());
            let has_room = self.errands.len() < MAX_OFFERS;
            self.errands.extend(open.filter(|_| has_room).map(explain));
        } else if available && self.finding.offers.len() < MAX_OFFERS {
            self.offer(node, open, veil);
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

    /// What the ledger would record of a use at `host`, if it needs the ledger. The leg is imagined.
    fn ledger_entry(&self, host: &Node, terms: Vec<Term>, veil: Option<Digest>) -> Option<Open> {
        let (case, manifest) = (self.case, &self.version.manifest);
        // A reader is shown its leg, which must not depend on bytes that are hidden from it.
        let (blob, size) = match veil {
            Some(veil) => (
                BlobId(Digest::of(
                    "phera/1/view",
                    &(&manifest.item, manifest.version, veil),
                )),
                rounded_size(manifest.size),
            ),
            None => (self.version.blob, manifest.stored_size()),
        };
        let subject = case.asker.subject.as_ref()?;
        let taint: Taint = case.state.trust.taint(self.version);
        let is_free = terms.is_empty() && taint.is_clean() && subject.duties().is_none();
        let mode = match self.put_size() {
            None if is_free => return None,
            None => Mode::Read { blob, size },
            size => Mode::Write {
                signed_in: case.item().signed_in(),
                size,
            },
        };
        Some(Open {
            subject: subject.name().clone(),
            leg: Leg {
                usage: random_bytes(),
                id: random_bytes(),
                bytes: size,
            },
            host: host.key(),
            item: case.item().name().clone(),
            mode,
            taint,
            terms,
            acceptances: Vec::new(),
            duties: subject.duties().cloned(),
            is_dry_run: true,
        })
    }

    fn offer(&mut self, host: &Node, open: Option<Open>, veil: Option<Digest>) {
        let (case, mut grant) = (self.case, self.grant(host, veil));
        let Some(content) = self.content(&grant) else {
            return;
        };
        let signed = match open.filter(|_| grant.leg.is_none()) {
            None => Some(self.sign(&grant)),
            Some(open) => {
                if let Some(open) = self.as_asked(open, veil) {
                    grant.leg = Some(open.leg);
                    self.errands
                        .push(Errand::Open(Box::new(open), Box::new(grant)));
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

    fn content(&self, grant: &Grant) -> Option<Content> {
        if grant.veil.is_none() {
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
                id: random_bytes(),
                action: GrantAction::Render,
                leg: None,
                ..grant.clone()
            }),
        })))
    }

    fn sign(&self, grant: &Grant) -> Signed<Grant> {
        Signed::new(grant, self.signer.identity, self.case.state.trust.network())
    }

    /// The entry with the asker's own leg and acceptances, if it has come to opening the use.
    fn as_asked(&self, mut open: Open, veil: Option<Digest>) -> Option<Open> {
        let (case, locate, network) =
            (self.case, self.case.locate, self.case.state.trust.network());
        let (
            Stage::Opening {
                leg,
                acceptances,
                rendition,
            },
            HostChoice::Only(_),
        ) = (&locate.stage, &locate.hosts)
        else {
            return None;
        };
        if let (Some(veil), Mode::Read { size, .. }) = (veil, &mut open.mode) {
            let made = rendition.as_ref()?.verify(open.host, network).ok()?;
            let is_this = (&made.item, made.version, made.veil)
                == (&open.item, self.version.manifest.version, veil);
            *size = is_this.then_some(made.size)?;
        }
        let (blob, bytes) = match open.mode {
            Mode::Read { blob, size } => (blob, leg.bytes.min(size)),
            Mode::Write { .. } => (self.version.blob, leg.bytes),
        };
        let is_askers =
            |signed: &&Signed<_>| signed.verify(case.asker.signing_key(), network).is_ok();
        let acceptances = acceptances.iter().take(MAX_ACCEPTANCES).filter(is_askers);
        Some(Open {
            leg: Leg { bytes, ..*leg }.bound_to(&(blob, self.put_size())),
            acceptances: acceptances.cloned().collect(),
            is_dry_run: false,
            ..open
        })
    }

    fn grant(&self, host: &Node, veil: Option<Digest>) -> Grant {
        let (case, item, asker) = (self.case, self.case.item(), self.case.asker);
        let borrower = asker.subject.as_ref().filter(|it| it.card().is_some());
        let network = case.state.trust.stamp_for(asker.subject.as_ref());
        let is_get = case.locate.purpose == Purpose::Get;
        Grant {
            id: self.signer.query.grant_id(),
            subject: asker.member.key,
            acting: asker.acting.clone(),
            borrower: borrower.and_then(|it| Some(it.person()?.chain().clone())),
            action: match case.locate.purpose {
                Purpose::Get | Purpose::Explain => GrantAction::Get,
                Purpose::Copy(_) => GrantAction::Copy,
                Purpose::Put { .. } => GrantAction::Put,
            },
            item: item.name().clone(),
            version: self.version.manifest.version,
            veil,
            host: host.key(),
            policies: PolicyVersions {
                item: item.revision(),
                host: host.policy_version,
                subject: asker.policy_version,
                network,
            },
            leg: case
                .renewed
                .as_ref()
                .filter(|it| is_get && (it.veil, it.policies.network) == (veil, network))
                .and_then(|it| it.leg),
            began: case.began,
            issued: case.now,
            expires: case.now + self.signer.grant_life,
        }
    }
}
