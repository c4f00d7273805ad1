//! What an author should know before a policy takes the place of another: whom it lets in, whether
//! it shuts the owner out, and which organisations and roles it names.
//!
//! No list of members is needed. [`PolicyChange`] makes readers up from the values that the policies
//! name, and reports only one whom the evaluator permits afterwards and refuses before.

mod check;
mod clauses;
mod goals;
mod mentions;
mod reader;
mod samples;
mod search;

use std::collections::HashMap;

use jiff::Timestamp;

use self::goals::Goals;
pub use self::mentions::{Mentions, is_slip_for};
use self::reader::{Reader, describe};
use self::samples::Samples;
use self::search::{Fuel, ReaderSearch};
pub use crate::language::Outline;
use crate::policy::Policy;
use crate::request::{Action, Attributes};
use crate::roles::Roles;
use crate::value::Value;
use crate::view::{Target, View};

/// All that stands between a reader and an item.
#[derive(Clone, Debug)]
pub struct Guards {
    access: Vec<Policy>,
    serving: Option<Policy>,
    views: Vec<View>,
}

impl Guards {
    /// Each of `access` must permit. `serving` is that of the item's only host, if it has just one.
    pub fn new(access: Vec<Policy>, serving: Option<Policy>, views: Vec<View>) -> Self {
        Self {
            access,
            serving,
            views,
        }
    }
}

/// What is the same before a change and after it.
#[derive(Clone, Debug)]
pub struct Setting {
    roles: Roles,
    orgs: Vec<String>,
    owner: Attributes,
    host: Attributes,
    now: Timestamp,
}

impl Setting {
    /// `orgs` are all that the network has, and `host` is the owner's node.
    pub fn new(
        roles: Roles,
        orgs: Vec<String>,
        owner: Attributes,
        host: Attributes,
        now: Timestamp,
    ) -> Self {
        Self {
            roles,
            orgs,
            owner,
            host,
            now,
        }
    }
}

/// Something that a reader may be allowed.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Right {
    /// Listing counts only for those who may not get.
    To(Action),
    /// To see what a `view` used to hide.
    ToSee(Target),
}

/// Readers of whom some or all gain a right.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Gain {
    pub right: Right,
    /// Such as `members of vu with the role "nurse"`.
    pub readers: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Widening {
    pub gains: Vec<Gain>,
    /// Whether the search was cut short, so that there may be more.
    pub is_partial: bool,
}

/// One change of policy, which may be asked about any number of items. Its work is capped.
pub struct PolicyChange<'a> {
    setting: &'a Setting,
    goals: Goals,
    fuel: Fuel,
    /// By what the policies read of an item, since most items are alike in that.
    widenings: HashMap<Vec<Option<Value>>, Widening>,
}

impl<'a> PolicyChange<'a> {
    pub fn new(before: &Guards, after: &Guards, setting: &'a Setting) -> Self {
        Self {
            setting,
            goals: Goals::new(before, after, &setting.roles),
            fuel: Fuel::default(),
            widenings: HashMap::new(),
        }
    }

    /// Who gains what, on an item that has these attributes before the change and after it.
    pub fn widening(&mut self, items: [&Attributes; 2]) -> Widening {
        if self.goals.is_unchanged && (items[0] == items[1] || !self.goals.read_item()) {
            return Widening::default();
        }
        let class = self.goals.class_of(items, self.setting);
        if let Some(known) = self.widenings.get(&class) {
            return known.clone();
        }
        let samples = Samples::new(&self.goals.tests, items, self.setting);
        let mut widening = Widening {
            gains: Vec::new(),
            is_partial: self.goals.is_partial,
        };
        for (right, goal) in &self.goals.gains {
            let mut found = Vec::new();
            for org in &self.setting.orgs {
                let (tests, fuel) = (&self.goals.tests, &mut self.fuel);
                let search = ReaderSearch::new(tests, &samples, items, self.setting, fuel);
                let (readers, is_partial) = search.run(goal, &Reader::of(org, self.setting));
                found.extend(readers.into_iter().map(|traits| (traits, org.as_str())));
                widening.is_partial |= is_partial;
            }
            let described = describe(found, self.setting.orgs.len()).into_iter();
            widening.gains.extend(described.map(|readers| Gain {
                right: right.clone(),
                readers,
            }));
        }
        self.widenings.insert(class, widening.clone());
        widening
    }

    /// Whether the change leaves an `access` that never again lets the owner get such an item. With
    /// no items given, it must do so whatever the item.
    pub fn shuts_out_owner(&mut self, items: Option<[&Attributes; 2]>) -> bool {
        let any_item = Attributes::default();
        let [before, after] = match items {
            Some(items) => items,
            None if self.goals.read_item() => return false,
            None => [&any_item; 2],
        };
        let is_news = |it: &mut Self| !it.goals.has_same_access || !it.refuses_owner(before);
        self.refuses_owner(after) && is_news(self)
    }

    fn refuses_owner(&mut self, item: &Attributes) -> bool {
        let (tests, goal) = (&self.goals.tests, &self.goals.access_after);
        let samples = Samples::of_moments(tests, self.setting);
        let search = ReaderSearch::new(tests, &samples, [item; 2], self.setting, &mut self.fuel);
        let (ways, is_partial) = search.run(goal, &Reader::owner(self.setting));
        ways.is_empty() && !is_partial && !self.goals.is_partial
    }
}
