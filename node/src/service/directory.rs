//! Who is in the network: every member's name, and the credentials of this node's own organisation.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use phera_net::runtime::Clock;
use phera_policy::{closest, loosely};
use phera_wire::message::{ListColleagues, ListNames};
use phera_wire::{Error, Label, Member, MemberName, Result, Time};

use crate::reports::FoundMembers;
use crate::state::SharedState;
use crate::uplink::Uplink;

/// A supernode that lists more is not believed.
const MAX_MEMBERS: usize = 250_000;
/// A search is made for each key that is pressed, so it goes by names that are up to this old.
const SEARCHED_FOR: Duration = Duration::from_secs(3);
const DEFAULT_FOUND: usize = 20;
const MAX_FOUND: usize = 1000;
const LISTING: &str = "list the network's members";

/// A member, `bob@vu`, or a whole organisation, `@vu`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Party {
    Member(MemberName),
    Organisation(Label),
}

impl Party {
    pub(crate) fn org(&self) -> &Label {
        match self {
            Self::Member(member) => &member.org,
            Self::Organisation(org) => org,
        }
    }
}

impl FromStr for Party {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.strip_prefix('@') {
            Some(org) => org.parse().map(Self::Organisation),
            None if text.contains('@') => text.parse().map(Self::Member),
            None => Err(Error::bad_input(format_args!(
                "{text:?} is neither a member nor an organisation: write NAME@ORG, such as bob@vu, \
                 or @ORG for all of one"
            ))),
        }
    }
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Member(member) => member.fmt(f),
            Self::Organisation(org) => write!(f, "@{org}"),
        }
    }
}

/// The names of the network's members at one moment.
#[derive(Default)]
pub(crate) struct MemberNames {
    members: BTreeSet<MemberName>,
    /// Also those that a supernode vouches for and nobody has joined yet.
    organisations: BTreeSet<Label>,
}

impl MemberNames {
    pub(super) fn members(&self) -> &BTreeSet<MemberName> {
        &self.members
    }

    /// Refuses a name that the network lacks, and suggests the nearest that it has.
    pub(crate) fn check(&self, party: &Party) -> Result<()> {
        let (kind, otherwise) = match party {
            Party::Member(member) if self.members.contains(member) => return Ok(()),
            Party::Organisation(org) if self.organisations.contains(org) => return Ok(()),
            Party::Member(_) => (
                "member",
                "check the name: whoever is invited counts once it has joined",
            ),
            Party::Organisation(_) => ("organisation", "check the name"),
        };
        let help = match self.nearest(party) {
            Some(meant) => format!("did you mean {meant}?"),
            None => otherwise.to_owned(),
        };
        Err(Error::bad_input(format_args!(
            "this network has no {kind} {party}; {help}"
        )))
    }

    fn nearest(&self, party: &Party) -> Option<String> {
        let orgs = self.organisations.iter().map(Label::as_str);
        let org = closest(party.org().as_str(), orgs);
        let Party::Member(member) = party else {
            return org.map(|org| format!("@{org}"));
        };
        let theirs = self
            .members
            .iter()
            .filter(|it| Some(it.org.as_str()) == org);
        let name = closest(member.name.as_str(), theirs.map(|it| it.name.as_str()));
        if let (Some(name), Some(org)) = (name, org) {
            return Some(format!("{name}@{org}"));
        }
        let namesake = self.members.iter().find(|it| it.name == member.name);
        namesake.map(MemberName::to_string)
    }

    /// The names that hold `word`, with those that begin with it first.
    fn search(&self, word: &str, limit: usize) -> FoundMembers {
        let word = loosely(word);
        let matching = |names: Vec<String>, word: &str| {
            let placed = |name: String| Some((loosely(&name).find(word)? > 0, name));
            let mut found: Vec<_> = names.into_iter().filter_map(placed).collect();
            found.sort();
            Vec::from_iter(found.into_iter().map(|(_, name)| name))
        };
        let members = self.members.iter().map(MemberName::to_string);
        let organisations = self.organisations.iter().map(Label::to_string);
        let mut members = matching(members.collect(), &word);
        let mut organisations = matching(organisations.collect(), word.trim_start_matches('@'));
        let complete = members.len().max(organisations.len()) <= limit;
        members.truncate(limit);
        organisations.truncate(limit);
        FoundMembers {
            members,
            organisations,
            complete,
            warnings: Vec::new(),
        }
    }
}

pub(crate) struct Directory {
    state: Arc<SharedState>,
    uplink: Arc<Uplink>,
    clock: Clock,
    last_read: Mutex<Option<(Time, Arc<MemberNames>)>>,
}

impl Directory {
    pub(crate) fn new(state: &Arc<SharedState>, uplink: &Arc<Uplink>, clock: Clock) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            uplink: uplink.clone(),
            clock,
            last_read: Mutex::default(),
        })
    }

    /// Refuses the first of these names that the network lacks. If no supernode can say, they pass
    /// with a warning.
    pub(crate) async fn check(&self, parties: &[Party]) -> Result<Option<String>> {
        match self.names().await {
            Ok(names) => (parties.iter().try_for_each(|it| names.check(it))).map(|()| None),
            Err(why) => Ok(Some(format!(
                "the names were not checked, so make sure that they are spelt right: {why}"
            ))),
        }
    }

    pub(crate) async fn search(&self, word: &str, limit: Option<usize>) -> FoundMembers {
        let limit = limit.unwrap_or(DEFAULT_FOUND).min(MAX_FOUND);
        let (last_read, now) = (self.last_read.lock().clone(), self.clock.now());
        let names = match &last_read {
            Some((at, names)) if (*at..*at + SEARCHED_FOR).contains(&now) => Ok(names.clone()),
            _ => self.names().await,
        };
        match names {
            Ok(names) => names.search(word, limit),
            Err(why) => FoundMembers {
                complete: false,
                warnings: vec![format!("members may be missing here: {why}")],
                ..last_read.unwrap_or_default().1.search(word, limit)
            },
        }
    }

    /// As the supernode has them now.
    pub(crate) async fn names(&self) -> Result<Arc<MemberNames>> {
        let (mut members, now) = (BTreeSet::new(), self.clock.now());
        loop {
            let (call, known) = (ListNames::new(members.last().cloned()), members.len());
            let page = self.uplink.require(&call, LISTING).await?;
            members.extend(page.names);
            if !goes_on(page.more, known, members.len())? {
                break;
            }
        }
        let mut organisations = BTreeSet::from_iter(members.iter().map(|it| it.org.clone()));
        for supernode in self.state.read().trust.active_supernodes(now) {
            organisations.extend(supernode.vouching.orgs.iter().cloned());
        }
        let names = Arc::new(MemberNames {
            members,
            organisations,
        });
        *self.last_read.lock() = Some((now, names.clone()));
        Ok(names)
    }

    /// The members of this node's own organisation.
    pub(super) async fn colleagues(&self) -> Result<Vec<Arc<Member>>> {
        let mut members: Vec<Arc<Member>> = Vec::new();
        loop {
            let (after, known) = (members.last().map(|it| &it.name().name), members.len());
            let call = ListColleagues::new(after.cloned());
            let page = self.uplink.require(&call, LISTING).await?;
            for chain in &page.credentials {
                members.push(self.state.read().trust.verify_chain(chain)?);
                tokio::task::coop::consume_budget().await;
            }
            if !goes_on(page.more, known, members.len())? {
                return Ok(members);
            }
        }
    }
}

/// Whether to ask for another page, after one that took a list from `before` entries to `after`.
fn goes_on(more: bool, before: usize, after: usize) -> Result<bool> {
    match after > MAX_MEMBERS || more && after == before {
        true => Err(Error::failed(
            "the supernode's list of members has no end; ask its operator",
        )),
        false => Ok(more),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names() -> MemberNames {
        let members = ["alice@unimi", "bob@vu", "rob@vu", "Åsa@kth", "carol@vu"];
        MemberNames {
            members: members.map(|it| it.parse().unwrap()).into(),
            organisations: ["unimi", "vu", "kth"].map(|it| it.parse().unwrap()).into(),
        }
    }

    #[test]
    fn a_name_that_the_network_lacks_is_refused_with_the_nearest() {
        let said = |text: &str| match names().check(&text.parse().unwrap()) {
            Ok(()) => "known".to_owned(),
            Err(error) => error.message.split_once("; ").unwrap().1.to_owned(),
        };
        assert_eq!([said("bob@vu"), said("@kth")], ["known", "known"]);
        for typed in ["bbo@vu", "Bob@VU", "bob@uv", "bob@unimi"] {
            assert_eq!(said(typed), "did you mean bob@vu?", "{typed}");
        }
        assert_eq!(said("@unmi"), "did you mean @unimi?");
        assert!(said("zacharias@vu").starts_with("check the name"));
    }

    #[test]
    fn a_search_puts_beginnings_first_and_says_when_it_is_cut() {
        let found = names().search("RO", 5);
        assert_eq!(found.members, ["rob@vu", "carol@vu"]);
        assert!(found.complete && found.organisations.is_empty());
        assert_eq!(names().search("åsa", 5).members, ["Åsa@kth"]);
        let found = names().search("@v", 2);
        assert_eq!((found.members.len(), found.complete), (2, false));
        assert_eq!(found.organisations, ["vu"]);
    }
}
