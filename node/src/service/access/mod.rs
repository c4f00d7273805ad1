//! `access`: who can list, get or put an item of this node's, and by which rule.
//!
//! `person` has what is known of whoever is judged, and `judge` decides. This file asks the
//! directory, and nothing is ever asked about a member of another organisation but its name.

mod dormant;
mod judge;
mod person;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use phera_net::Clock;
use phera_wire::message::Colleague;
use phera_wire::{Error, Item, Result};
use tokio::task::block_in_place;

use self::judge::Judge;
pub(crate) use self::judge::Judgement;
use self::person::Person;
use super::directory::{Directory, Party};
use super::in_force;
use crate::reports::{ItemAccess, MemberAccess, ReachedItem, ReaderRow};
use crate::state::{Capacity, SharedState};
use crate::uplink::Uplink;

pub(crate) struct AccessService {
    state: Arc<SharedState>,
    capacity: Arc<Capacity>,
    directory: Arc<Directory>,
    uplink: Arc<Uplink>,
    clock: Clock,
}

impl AccessService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        capacity: &Arc<Capacity>,
        directory: &Arc<Directory>,
        uplink: &Arc<Uplink>,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            capacity: capacity.clone(),
            directory: directory.clone(),
            uplink: uplink.clone(),
            clock,
        })
    }

    /// Everybody who can reach one of this node's items.
    pub(crate) async fn of_item(&self, item: &str) -> Result<ItemAccess> {
        let name = self.state.item_name(item)?;
        let own_item = || match self.state.read() {
            state if name.owner() == state.me.name() => Ok(state.own_record(&name)?.item.clone()),
            _ => Err(Error::not_found(format_args!(
                "this node has not published {name}, and only an item's owner may ask who can \
                 reach it; `phera-node explain` says whether you can"
            ))),
        };
        own_item()?;
        let (people, mut warnings) = match self.everybody().await {
            Ok(people) => (people, Vec::new()),
            Err(why) => (
                self.organisations(),
                vec![format!(
                    "whole organisations are shown in place of their members: {why}"
                )],
            ),
        };
        let (item, judge) = (own_item()?, self.new_judge()?);
        let (mut readers, mut organisations) = (Vec::new(), BTreeMap::new());
        block_in_place(|| {
            for person in &people {
                let party = person.party();
                let reach = judge.judge(&self.state.read(), &item, person).reach();
                *organisations.entry(party.org().to_string()).or_default() += 1;
                let member = party.to_string();
                readers.extend(reach.map(|reach| ReaderRow { member, reach }));
            }
        });
        let complete = warnings.is_empty();
        let members = BTreeSet::from_iter(people.iter().map(Person::party));
        let has_left =
            |it: &Party| complete && matches!(it, Party::Member(_)) && !members.contains(it);
        warnings.extend(dormant::warning(&item, has_left));
        Ok(ItemAccess {
            item: name.to_string(),
            readers,
            policy: in_force::of_reading(&self.state.read(), &item.record()),
            organisations,
            complete,
            warnings,
        })
    }

    /// Every item of this node's that a member, or anyone of an organisation, can reach.
    pub(crate) async fn of_member(&self, party: &str) -> Result<MemberAccess> {
        let party: Party = party.parse()?;
        let own: Vec<_> = (self.state.read().own_items().map(|row| row.item.clone())).collect();
        let unchecked = match self.directory.check(std::slice::from_ref(&party)).await {
            Err(_)
                if block_in_place(|| own.iter().any(|it| dormant::is_shared_with(it, &party))) =>
            {
                Some(format!(
                    "no member is called {party} now, and whoever is given that name will reach these; \
                     `phera-node unshare` ends a share"
                ))
            }
            checked => checked?,
        };
        let (person, unseen) = self.look_up(&party).await;
        let judge = self.new_judge()?;
        let reached = own.iter().filter_map(|item| {
            let reach = judge.judge(&self.state.read(), item, &person).reach()?;
            let item = item.name().to_string();
            Some(ReachedItem { item, reach })
        });
        let mut items: Vec<_> = block_in_place(|| reached.collect());
        items.sort_by(|a, b| a.item.cmp(&b.item));
        Ok(MemberAccess {
            member: party.to_string(),
            items,
            warnings: unchecked.into_iter().chain(unseen).collect(),
        })
    }

    /// What one member can do with an item of this node's, or what anyone of an organisation can,
    /// future members too. The owner is not counted among its organisation.
    pub(crate) async fn judge(&self, item: &Item, party: &Party) -> Result<Judgement> {
        let (person, _) = self.look_up(party).await;
        let judge = self.new_judge()?;
        Ok(block_in_place(|| {
            judge.judge(&self.state.read(), item, &person)
        }))
    }

    fn new_judge(&self) -> Result<Judge> {
        let resources = self.capacity.resources();
        Judge::new(&self.state.read(), resources, self.clock.now())
    }

    /// The owner, and then every other member by organisation and name.
    async fn everybody(&self) -> Result<Vec<Person>> {
        let names = self.directory.names().await?;
        let colleagues = self.directory.colleagues().await?;
        let me = self.state.read().me.clone();
        let outsiders = names.members().iter().filter(|it| it.org != me.name().org);
        let mut outsiders = Vec::from_iter(outsiders.cloned());
        outsiders.sort_by(|a, b| a.org.cmp(&b.org));
        // Whoever bears the owner's name with another key is refused all of the owner's items.
        let colleagues = colleagues.into_iter().filter(|it| it.name() != me.name());
        let known = [me.clone()].into_iter().chain(colleagues);
        let known = known.map(Person::Colleague);
        Ok(Vec::from_iter(
            known.chain(outsiders.into_iter().map(Person::Named)),
        ))
    }

    /// The owner, and every organisation that a supernode vouches for, or once did.
    fn organisations(&self) -> Vec<Person> {
        let state = self.state.read();
        let vouched = state.trust.supernodes().flat_map(|it| &it.vouching.orgs);
        let organisations = BTreeSet::from_iter(vouched.cloned()).into_iter();
        let me = [Person::Colleague(state.me.clone())].into_iter();
        me.chain(organisations.map(Person::AnyOf)).collect()
    }

    /// A colleague whose credential cannot be had is judged by its name, with a warning.
    async fn look_up(&self, party: &Party) -> (Person, Option<String>) {
        let me = self.state.read().me.clone();
        let name = match party {
            Party::Organisation(org) => return (Person::AnyOf(org.clone()), None),
            Party::Member(name) if name == me.name() => return (Person::Colleague(me), None),
            Party::Member(name) => name,
        };
        if name.org != me.name().org {
            return (Person::Named(name.clone()), None);
        }
        let call = Colleague::new(name.name.clone());
        let chain = self.uplink.require(&call, "look a member up").await;
        let member = chain.flatten();
        match member.and_then(|chain| self.state.read().trust.verify_chain(&chain)) {
            Ok(member) if member.name() == name => (Person::Colleague(member), None),
            Ok(_) => (Person::Named(name.clone()), None),
            Err(why) => {
                let warning = format!("this goes by the name of {name} alone: {why}");
                (Person::Named(name.clone()), Some(warning))
            }
        }
    }
}
