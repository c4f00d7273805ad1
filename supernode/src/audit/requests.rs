//! The events that a member's request leaves.

use phera_wire::audit::{Event, Kind};
use phera_wire::message::{Finding, HostVerdict, Locate, Offer, Purpose, Query, Question};
use phera_wire::{Error, MemberName, Subject};

use crate::daemon::Daemon;

fn action(question: &Question) -> &'static str {
    match question {
        Question::Search(_) => "search",
        Question::Survey(_) => "survey",
        Question::Locate(locate) => match locate.purpose {
            Purpose::Explain => "explain",
            Purpose::Get => "get",
            Purpose::Copy(_) => "copy",
            Purpose::Put { .. } => "put",
        },
    }
}

impl Daemon {
    fn request_event(&self, query: &Query, asker: &MemberName, subject: Option<&Subject>) -> Event {
        let event = Event {
            subject: asker.clone(),
            item: match &query.question {
                Question::Locate(locate) => Some(locate.item.clone()),
                _ => None,
            },
            ..self.trail.event(Kind::Decision, action(&query.question))
        };
        match subject {
            Some(subject) => event.by(subject, &query.acting.roles),
            None => event,
        }
    }

    /// A query that was turned away before any policy was asked.
    pub(crate) fn record_refusal(&self, query: &Query, asker: &MemberName, refusal: &Error) {
        let presented = query
            .acting
            .card
            .as_ref()
            .and_then(|it| it.unverified().ok());
        let card = presented.and_then(|it| it.papers.card.unverified().ok());
        self.trail.record(&Event {
            card: card.map(|card| card.name),
            ..self.request_event(query, asker, None).refused(refusal)
        });
    }

    /// The asker's own supernode records a search once. Its words are left out, since they can say
    /// as much as the data would.
    pub(crate) fn record_search(&self, query: &Query, subject: &Subject, hits: usize) {
        let event = self.request_event(query, subject.name(), Some(subject));
        self.trail
            .record(&event.saying(format_args!("{hits} found")));
    }

    /// What this supernode decided about an item that its nodes have.
    pub(crate) fn record_finding(
        &self,
        (query, locate): (&Query, &Locate),
        (asker, subject): (&MemberName, Option<&Subject>),
        finding: Option<&Finding>,
    ) {
        if !self.settings.audit {
            return;
        }
        let event = || self.request_event(query, asker, subject);
        let Some(finding) = finding else {
            if self.state().content.id(&locate.item).is_some() {
                let event = event().refused("it is hidden from the subject");
                self.trail.record(&Event {
                    hidden: true,
                    ..event
                });
            }
            return;
        };
        let event = Event {
            version: finding.version,
            ..event()
        };
        // What the asker calls a renewal may still be a new grant.
        let is_new = |offer: &&Offer| {
            let grant = offer.grant.as_ref().and_then(|it| it.unverified().ok());
            grant.is_some_and(|grant| grant.began == grant.issued)
        };
        for offer in finding.offers.iter().filter(is_new) {
            let host = self.state().trust.verify_chain(&offer.host);
            self.trail.record(&Event {
                kind: Kind::Grant,
                host: host.ok().map(|host| host.name().clone()),
                ..event.clone()
            });
        }
        let refusals: Option<Vec<_>> = finding.hosts.iter().map(HostVerdict::refusal).collect();
        match (&finding.refusal, refusals.as_deref()) {
            (Some(refusal), _) => self.trail.record(&event.refused(refusal)),
            (None, Some([first, ..])) => self.trail.record(&Event {
                host: finding.hosts.first().map(|it| it.host.clone()),
                ..event.refused(first)
            }),
            _ if locate.purpose == Purpose::Explain => self.trail.record(&event),
            _ => {}
        }
    }
}
