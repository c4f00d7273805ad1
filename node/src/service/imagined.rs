//! The reader of a preview, and what its get would come to.

use std::sync::Arc;

use phera_policy::{Action, Attributes, Block};
use phera_wire::message::{Colleague, Ruling};
use phera_wire::{
    Attrs, Error, Item, Member, MemberName, Redaction, Result, Term, Time, Version, with_roles,
};

use super::readers::{PreviewReader, typical_reader};
use crate::state::{SharedState, State};
use crate::uplink::Uplink;

pub(super) enum ImaginedReader {
    Described(Attributes),
    Member(Arc<Member>),
    /// A member that can get nothing, and why.
    Barred(Error),
}

/// A get of a version that need not exist.
pub(super) struct ImaginedGet<'a> {
    pub(super) item: &'a Item,
    pub(super) version: &'a Version,
    /// What policies see of the version.
    pub(super) about: &'a Attributes,
    /// This node.
    pub(super) host: &'a Attributes,
    /// Whether other hosts serve the item too.
    pub(super) has_replicas: bool,
    pub(super) now: Time,
}

pub(super) struct Prospect {
    /// What would be hidden, or why the get would be refused.
    pub(super) outcome: Result<Option<Redaction>, String>,
    /// What could change that, and only a real get can tell.
    pub(super) unchecked: Vec<String>,
}

impl Prospect {
    fn refusal(why: impl ToString) -> Self {
        Self {
            outcome: Err(why.to_string()),
            unchecked: Vec::new(),
        }
    }
}

impl ImaginedReader {
    /// `NAME@ORG` also describes a reader, as it did in the first release. So if no member can be
    /// looked up, the preview goes by that alone, with a warning.
    pub(super) async fn find(
        reader: &PreviewReader,
        state: &SharedState,
        uplink: &Uplink,
    ) -> Result<(Self, Option<String>)> {
        let described = |attrs: &Attrs| Self::Described(attrs.to_attributes());
        let name = match reader {
            PreviewReader::Described(attrs) => return Ok((described(attrs), None)),
            PreviewReader::Member(name) => name,
        };
        match Self::look_up(name, state, uplink).await {
            Err(error) if name.contains('@') => {
                let warning = format!(
                    "this goes by the name and organisation of {name} alone, so its real get may \
                     differ: {error}"
                );
                Ok((described(&typical_reader(name)?), Some(warning)))
            }
            found => Ok((found?, None)),
        }
    }

    /// Nobody is asked about a member of another organisation, so that the answer is the same whether
    /// or not it exists.
    async fn look_up(name: &str, state: &SharedState, uplink: &Uplink) -> Result<Self> {
        let me = state.read().me.clone();
        let org = &me.name().org;
        let name: MemberName = match name.contains('@') {
            true => name.parse()?,
            false => format!("{name}@{org}").parse()?,
        };
        if name.org != *org {
            return Err(Error::denied(format_args!(
                "only members of {org} can be looked up; describe the rest, as in --as {name},role=R"
            )));
        }
        if name == *me.name() {
            return Ok(Self::Member(me));
        }
        let call = Colleague::new(name.name.clone());
        let chain = match uplink
            .require(&call, "look a member up for a preview")
            .await?
        {
            Ok(chain) => chain,
            Err(why) => return Ok(Self::Barred(why)),
        };
        let member = state.read().trust.verify_chain(&chain)?;
        match *member.name() == name {
            true => Ok(Self::Member(member)),
            false => Err(Error::failed(
                "the supernode gave another member's credential",
            )),
        }
    }

    pub(super) fn prospect(&self, get: &ImaginedGet<'_>, state: &State) -> Result<Prospect> {
        match self {
            Self::Described(attributes) => get.by_description(attributes, state),
            Self::Member(member) => get.by_member(member, state),
            Self::Barred(why) => Ok(Prospect::refusal(&why.message)),
        }
    }
}

impl ImaginedGet<'_> {
    fn request<'a>(&'a self, state: &'a State) -> Result<phera_policy::Request<'a>> {
        let (roles, item) = (state.trust.readable_roles()?, self.item);
        let request = item.request(roles, Action::Get, self.version, self.host, self.now);
        Ok(request.item(self.about))
    }

    fn by_description(&self, reader: &Attributes, state: &State) -> Result<Prospect> {
        let reader = with_roles(reader, state.trust.roles().held(reader));
        let request = self.request(state)?.subject(&reader);
        let access = self.item.access().deciding(&request);
        Ok(match Ruling::refusal(Block::Access, access, &request) {
            Some(refusal) => Prospect::refusal(refusal),
            None => Prospect {
                outcome: Ok(self.item.redaction(&request)),
                unchecked: Vec::new(),
            },
        })
    }

    /// Decides as a supernode does for a get that names no role and shows no card.
    fn by_member(&self, member: &Arc<Member>, state: &State) -> Result<Prospect> {
        let (request, trust, mut unchecked) = (self.request(state)?, &state.trust, Vec::new());
        // A credential runs out only while its node is off, and is renewed before that can get.
        let standing = match self.now < member.expires {
            true => trust.check_current(member, self.now),
            false => trust.check_not_revoked(member),
        };
        let subject = match standing.and_then(|()| trust.subject(member, &[])) {
            Ok(subject) => subject,
            Err(why) => return Ok(Prospect::refusal(why.message)),
        };
        let request = subject.asks(request);
        let access = self.item.access().deciding(&request);
        if let Some(refusal) = Ruling::refusal(Block::Access, access, &request) {
            let mut others = subject.alternatives(trust.roles());
            if others.any(|it| self.item.access().permits(&request.subject(&it))) {
                unchecked.push(
                    "a get that names other roles with --role, which `access` would permit".into(),
                );
            }
            let outcome = Err(refusal.to_string());
            return Ok(Prospect { outcome, unchecked });
        }
        let serving = state.policy.rules.get(Block::Serving);
        let terms = match self.has_replicas {
            true => self.item.access_terms(&request, self.now),
            false => (self.item).get_terms((state.me.name(), serving), &request, self.now),
        };
        match (
            Ruling::refusal(Block::Serving, serving, &request),
            self.has_replicas,
        ) {
            (None, false) => {}
            (Some(refusal), false) => return Ok(Prospect::refusal(refusal)),
            (None, true) => unchecked.push("whether the replicas' hosts would serve it".into()),
            (Some(refusal), true) => unchecked.push(format!(
                "whether the replicas' hosts would serve it; this node would not ({refusal})"
            )),
        }
        if let Some(unmet) = Term::first_broken(&terms, false) {
            return Ok(Prospect::refusal(unmet.message));
        }
        let clauses = terms.iter().map(|it| &it.clause.text);
        unchecked.extend(clauses.map(|it| format!("whether it meets `{it}`")));
        let unknowns = [
            (trust.has_walls(), "whether a Chinese wall is in its way"),
            (
                subject.duties().is_some(),
                "whether it has a separated role active in another use",
            ),
            (
                self.now >= member.expires,
                "whether its expired credential will be renewed",
            ),
            (true, "whether its own `sources` accepts the host"),
        ];
        unchecked.extend(unknowns.iter().filter(|it| it.0).map(|it| it.1.into()));
        let outcome = Ok(self.item.redaction(&request));
        Ok(Prospect { outcome, unchecked })
    }
}
