//! The events that this supernode records: operators' changes, and its decisions on requests.

use std::sync::Arc;

use phera_net::terminal::{list, pairs};
use phera_net::trail::Trail;
use phera_wire::audit::{Event, Kind};
use phera_wire::message::{Finding, HostVerdict, Locate, Purpose, Query, Question};
use phera_wire::{Checked, Error, Key, MemberName, Profile, Result, Subject, UseId};

use crate::state::SharedState;

fn action(question: &Question) -> &'static str {
    match question {
        Question::Search(_) => "search",
        Question::Survey(_) => "survey",
        Question::Locate(locate) => match locate.purpose {
            Purpose::Explain if locate.is_rehearsal() => "get",
            Purpose::Explain => "explain",
            Purpose::Get => "get",
            Purpose::Copy(_) => "copy",
            Purpose::Put { .. } => "put",
        },
    }
}

pub(crate) struct Recorder {
    state: Arc<SharedState>,
    trail: Arc<Trail>,
    /// The `audit` setting. Administrative changes are recorded even without it.
    records_decisions: bool,
}

impl Recorder {
    pub(crate) fn new(state: Arc<SharedState>, trail: Arc<Trail>, records_decisions: bool) -> Self {
        Self {
            state,
            trail,
            records_decisions,
        }
    }

    pub(crate) fn record(&self, event: &Event) {
        self.trail.record(event);
    }

    /// The event for an administrative change that is made now.
    pub(crate) fn change(&self, action: &str) -> Event {
        self.trail.event(Kind::Admin, action)
    }

    pub(crate) fn about(&self, action: &str, member: &MemberName) -> Event {
        Event {
            subject: member.clone(),
            ..self.change(action)
        }
    }

    pub(crate) fn profile_change(&self, action: &str, profile: &Profile) -> Event {
        let (roles, attrs) = (list(&profile.roles), pairs(&profile.attrs.to_json()));
        let terms = format!("roles [{roles}] {attrs}");
        self.about(action, &profile.name).saying(terms.trim_end())
    }

    /// Records administrative changes, made or refused, and syncs them.
    pub(crate) fn record_changes<T>(&self, changes: Vec<Event>, outcome: &Result<T>) {
        let is_any = !changes.is_empty();
        for change in changes {
            self.trail.record(&match outcome {
                Ok(_) => change,
                Err(error) => change.refused(error),
            });
        }
        if is_any && let Err(error) = tokio::task::block_in_place(|| self.trail.sync()) {
            tracing::error!("the audit trail is not being saved: {error}");
        }
    }

    pub(crate) fn record_joining(&self, key: Key) {
        let name = {
            let state = self.state.read();
            let member = state.notices().members_with(key).next().map(|it| it.name());
            member
                .or(state.trust().known_supernode(key).map(|it| &it.name))
                .cloned()
        };
        let joined = |subject| Event {
            subject,
            ..self.change("join").saying(key)
        };
        self.record_changes(Vec::from_iter(name.map(joined)), &Ok(()));
    }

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

    /// A query that was turned away before any policy was asked. The `query` and the `card` are
    /// given only if their signatures held, so that nobody can put another's name in the trail.
    pub(crate) fn record_refusal(
        &self,
        asker: &MemberName,
        query: Option<&Query>,
        card: Option<MemberName>,
        refusal: &Error,
    ) {
        let event = match query {
            Some(query) => self.request_event(query, asker, None),
            None => Event {
                subject: asker.clone(),
                ..self.trail.event(Kind::Decision, "query")
            },
        };
        let event = Event {
            card,
            ..event.refused(refusal)
        };
        match query {
            Some(query) => self.trail.record_use(event, UseId::of_query(query)),
            None => self.trail.record(&event),
        }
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
        if !self.records_decisions {
            return;
        }
        let event = || self.request_event(query, asker, subject);
        let record = |event| self.trail.record_use(event, UseId::of_query(query));
        let Some(finding) = finding else {
            if self.state.read().content().id(&locate.item).is_some() {
                let event = event().refused("it is hidden from the subject");
                record(Event {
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
        // Renewals are not recorded. Whether a grant is one is read from the grant, since the asker
        // could call any request a renewal.
        for offer in &finding.offers {
            let grant = offer
                .grant
                .as_ref()
                .and_then(|it| it.already_checked(Checked::SignedHere).ok());
            let Some(grant) = grant.filter(|grant| grant.began == grant.issued) else {
                continue;
            };
            let host = self.state.read().trust().verify_chain(&offer.host);
            record(Event {
                time: grant.issued.timestamp(),
                kind: Kind::Grant,
                host: host.ok().map(|host| host.name().clone()),
                ..event.clone()
            });
        }
        let refusals: Option<Vec<_>> = finding.hosts.iter().map(HostVerdict::refusal).collect();
        match (&finding.refusal, refusals.as_deref()) {
            (Some(refusal), _) => record(event.refused(refusal)),
            (None, Some([first, ..])) => record(Event {
                host: finding.hosts.first().map(|it| it.host.clone()),
                ..event.refused(first)
            }),
            _ if locate.purpose == Purpose::Explain && !locate.is_rehearsal() => record(event),
            _ => {}
        }
    }
}
