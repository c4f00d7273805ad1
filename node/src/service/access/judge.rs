//! What one person can do with one item. It puts the questions that a supernode would, with whatever
//! this node cannot know left open: other hosts, the ledger, and the attributes of outsiders.

use phera_net::terminal::list;
use phera_policy::residual::{Condition, Question, Residual};
use phera_policy::roles::Roles;
use phera_policy::{Action, Attributes, Block, Policy, Request, RuleRef};
use phera_wire::{Item, Label, Manifest, Resources, Result, Subject, Time, Version};

use super::person::{Guise, Papers, Person};
use crate::reports::{Reach, Right};
use crate::state::State;

/// The most choices of roles that are tried for a member who cannot have all of its own active.
const MAX_CHOICES: usize = 256;
const AS_OWNER: &str = "an owner can always write its item";
const BY_ALGORITHM: &str = "no rule denies it";

/// What one person can do with one item.
pub(crate) struct Judgement([Permission; 3]);

/// On what condition one action is permitted, and why.
#[derive(Clone)]
pub(crate) struct Permission {
    /// It is `never` for an action that is refused.
    pub(crate) condition: Condition,
    /// The rules that would permit it, by name.
    pub(crate) rules: Vec<String>,
    /// What refuses it or may, whichever rule permits it: a `deny`, a schema's policy, `serving`.
    pub(crate) obstacles: Vec<String>,
}

impl Judgement {
    const ACTIONS: [Action; 3] = [Action::List, Action::Get, Action::Put];

    /// Each of list, get and put, in that order.
    pub(crate) fn permissions(&self) -> impl Iterator<Item = (Action, &Permission)> {
        Self::ACTIONS.into_iter().zip(&self.0)
    }

    /// Absent if every action is refused.
    pub(crate) fn reach(&self) -> Option<Reach> {
        let open = self
            .permissions()
            .filter(|(_, it)| !it.condition.is_never());
        Reach::of(open.map(|(action, it)| Right {
            actions: vec![action.to_string()],
            rule: list(&it.rules),
            condition: (!it.condition.is_always()).then(|| format!("if {}", it.condition)),
        }))
    }
}

impl Permission {
    const REFUSED: Self = Self {
        condition: Condition::NEVER,
        rules: Vec::new(),
        obstacles: Vec::new(),
    };

    fn provided(mut self, condition: Condition) -> Self {
        self.condition = Condition::all([self.condition, condition]);
        self
    }

    /// Adds another way in, unless this one already covers it.
    fn or(mut self, other: Self) -> Self {
        if self.condition.is_never() && !other.condition.is_never() {
            self.rules.clear();
        }
        if !other.condition.implies(&self.condition) {
            self.condition = Condition::any([self.condition, other.condition]);
            add_unlisted(&mut self.rules, other.rules);
        }
        self
    }

    /// Narrows it by a policy that must permit too.
    fn and(mut self, residual: Residual, whose: &str) -> Self {
        let denies = residual.denies.iter().map(|it| format!("{it} of {whose}"));
        match (residual.denies.is_empty(), residual.condition.is_always()) {
            (true, false) => self.obstacles.push(whose.into()),
            _ => self.obstacles.extend(denies),
        }
        self.provided(residual.condition)
    }
}

fn add_unlisted(listed: &mut Vec<String>, mut more: Vec<String>) {
    more.retain(|it| !listed.contains(it));
    listed.extend(more);
}

/// What is the same for every person and item in one answer.
pub(super) struct Judge {
    roles: Roles,
    /// This node.
    host: Attributes,
    now: Time,
}

impl Judge {
    pub(super) fn new(state: &State, resources: Resources, now: Time) -> Result<Self> {
        Ok(Self {
            roles: state.trust.readable_roles()?.clone(),
            host: state.me.host_attributes(resources),
            now,
        })
    }

    pub(super) fn judge(&self, state: &State, item: &Item, person: &Person) -> Judgement {
        let guises = person.guises(&state.trust, &state.me.name().org);
        let is_owner = matches!(person, Person::Colleague(it) if it.key == state.me.key);
        let earlier = earlier_versions(state, item);
        Judgement(Judgement::ACTIONS.map(|action| {
            let hearing = Hearing {
                judge: self,
                state,
                item,
                earlier,
                action,
            };
            let usable = guises
                .iter()
                .filter(|it| !it.is_card || action != Action::Put);
            let found = usable.map(|it| hearing.in_guise(it)).reduce(Permission::or);
            match found.unwrap_or(Permission::REFUSED) {
                // It publishes the next version, which no policy of its own stands in the way of.
                found if is_owner && action == Action::Put && !found.condition.is_always() => {
                    Permission {
                        condition: Condition::ALWAYS,
                        rules: vec![AS_OWNER.into()],
                        obstacles: Vec::new(),
                    }
                }
                found => found,
            }
        }))
    }
}

/// A subject, as far as it is known.
#[derive(Clone, Copy)]
enum Claimant<'a> {
    Real(&'a Subject),
    /// The same as if it could have all its roles active. No choice of them gets further.
    WithAllRoles(&'a Subject),
    Whole(&'a Attributes),
    Part(&'a Attributes),
}

/// One action on one item.
struct Hearing<'a> {
    judge: &'a Judge,
    state: &'a State,
    item: &'a Item,
    earlier: &'a [Version],
    action: Action,
}

impl<'a> Hearing<'a> {
    fn in_guise(&self, guise: &Guise<'_>) -> Permission {
        let found = match (&guise.papers, self.subject(guise, &[])) {
            (Papers::Whole(attributes), _) => self.of(Claimant::Whole(attributes)),
            (Papers::Part(attributes), _) => self.of(Claimant::Part(attributes)),
            (_, Some(usual)) => self.with_best_roles(guise, &usual),
            (_, None) => Permission::REFUSED,
        };
        found.provided(guise.condition.clone())
    }

    fn subject(&self, guise: &Guise<'_>, roles: &[Label]) -> Option<Subject> {
        let subject = guise
            .papers
            .subject(&self.state.trust, roles, self.judge.now)?;
        subject
            .ok()
            .filter(|it| !it.impersonates(self.item.owner()))
    }

    /// Roles that may not be active together count only if `--role` names them.
    fn with_best_roles(&self, guise: &Guise<'_>, usual: &Subject) -> Permission {
        let mut found = self.of(Claimant::Real(usual));
        if usual.dormant_roles().next().is_none() {
            return self.kept_apart(found, usual);
        }
        let best = self.of(Claimant::WithAllRoles(usual));
        let mut reached = found.condition.clone();
        found = self.kept_apart(found, usual);
        let available = usual.dormant_roles().chain(usual.active_roles());
        let mut choices = subsets(available.filter_map(|it| it.parse().ok()).collect());
        for choice in choices.by_ref().take(MAX_CHOICES) {
            if best.condition.implies(&reached) {
                return found;
            }
            let Some(subject) = self.subject(guise, &choice) else {
                continue;
            };
            let chosen = self.of(Claimant::Real(&subject));
            if !chosen.condition.implies(&reached) {
                reached = Condition::any([reached, chosen.condition.clone()]);
                let flags: Vec<_> = choice.iter().map(|it| format!("--role {it}")).collect();
                let naming = Condition::note(format!("they ask with {}", flags.join(" ")));
                found = found.or(self.kept_apart(chosen.provided(naming), &subject));
            }
        }
        match choices.next().is_some() && !best.condition.implies(&reached) {
            true => found.or(best.provided(Condition::note("some choice of --role suits it"))),
            false => found,
        }
    }

    fn kept_apart(&self, permission: Permission, subject: &Subject) -> Permission {
        match subject.duties().filter(|_| self.action != Action::List) {
            Some(_) => permission.provided(Condition::note(
                "they have no separated role active in another use",
            )),
            None => permission,
        }
    }

    fn of(&self, claimant: Claimant<'_>) -> Permission {
        let Some(latest) = self.item.latest() else {
            return Permission::REFUSED;
        };
        if self.action == Action::Put {
            return self.writing(claimant, latest);
        }
        let newest = self.reading(claimant, latest);
        let mut others: Vec<(Permission, Vec<u64>)> = Vec::new();
        for version in self
            .earlier
            .iter()
            .filter(|_| !newest.condition.is_always())
        {
            let (found, number) = (self.reading(claimant, version), version.manifest.version);
            match others
                .iter_mut()
                .find(|it| it.0.condition == found.condition)
            {
                Some((_, numbers)) => numbers.push(number),
                None if found.condition.implies(&newest.condition) => {}
                None => others.push((found, vec![number])),
            }
        }
        others.into_iter().fold(newest, |found, (older, numbers)| {
            let note = format!("they ask for an earlier version ({})", list(numbers));
            found.or(older.provided(Condition::note(note)))
        })
    }

    fn request(&self, action: Action, version: &'a Version) -> Request<'a> {
        let Judge { roles, host, now } = self.judge;
        self.item.request(roles, action, version, host, *now)
    }

    fn question<'q>(&'q self, claimant: Claimant<'q>, request: Request<'q>) -> Question<'q> {
        match claimant {
            Claimant::Real(subject) => Question::new(subject.asks(request)),
            Claimant::WithAllRoles(subject) => {
                let active = Question::new(subject.asks(request));
                active.with_all_roles().unwrap_or(active)
            }
            Claimant::Whole(attributes) => Question::new(request.subject(attributes)),
            Claimant::Part(attributes) => {
                let question = Question::new(request.subject(attributes)).any_such_subject();
                let owner = self.item.owner().name();
                match attributes.get("org").and_then(|it| it.as_text()) {
                    Some(org) if org == owner.org.as_str() => {
                        question.other_than(owner.name.as_str())
                    }
                    _ => question,
                }
            }
        }
    }

    /// A list or a get, at this node or at any replica.
    fn reading(&self, claimant: Claimant<'_>, version: &'a Version) -> Permission {
        let here = self.question(claimant, self.request(self.action, version));
        let mut serving = self.state.policy.rules.get(Block::Serving).residual(&here);
        if self.action == Action::List {
            // `serving` keeps an item out of searches, but not out of `versions` and `explain`.
            let by_name = Condition::note("they know its full name");
            serving.condition = Condition::any([serving.condition, by_name]);
        }
        let mut found = self.viewing(&here).and(serving, "this node's `serving`");
        if self.item.wanted() > 0 && !found.condition.is_always() {
            let willing = Condition::note("the host of a replica serves them");
            found = found.or(self.viewing(&here.any_host()).provided(willing));
        }
        let is_walled = !self.state.trust.taint(version).is_clean();
        self.behind_walls(found, is_walled && self.action == Action::Get)
    }

    /// What `access` says, and for a get the views.
    fn viewing(&self, question: &Question<'_>) -> Permission {
        let found = self.by_access(question);
        if self.action == Action::List || found.condition.is_never() {
            return found;
        }
        let mut hidden: Vec<(Condition, Vec<String>)> = Vec::new();
        for (target, shown) in self
            .item
            .views()
            .iter()
            .flat_map(|it| it.residual(question))
        {
            match hidden.iter_mut().find(|it| it.0 == shown) {
                Some((_, targets)) => targets.push(target.to_string()),
                None => hidden.push((shown, vec![target.to_string()])),
            }
        }
        found.provided(Condition::all(hidden.into_iter().map(
            |(shown, targets)| {
                let note = format!("they make do with a view that hides {}", list(targets));
                Condition::any([shown, Condition::note(note)])
            },
        )))
    }

    /// `access` is asked once, about the next version, with the owner as the host.
    fn writing(&self, claimant: Claimant<'_>, latest: &'a Version) -> Permission {
        let next = Manifest {
            version: self.item.last_version().saturating_add(1),
            ..latest.manifest.clone()
        }
        .attributes();
        let over_latest = self
            .request(Action::Put, latest)
            .host(self.item.owner().attributes());
        let writing = self.question(claimant, over_latest.item(&next));
        let mut found = self.by_access(&writing.any_size());
        if !self.item.is_shared() {
            found.condition = Condition::NEVER;
        }
        // A put replaces the whole, so it is refused to whoever sees only a part.
        for request in [over_latest, self.request(Action::Get, latest)] {
            let question = self.question(claimant, request);
            for (_, shown) in self
                .item
                .views()
                .iter()
                .flat_map(|it| it.residual(&question))
            {
                add_unlisted(&mut found.obstacles, vec!["a `view`".into()]);
                found = found.provided(shown);
            }
        }
        self.behind_walls(found, self.state.trust.has_walls())
    }

    fn by_access(&self, question: &Question<'_>) -> Permission {
        let layers = self.item.access();
        let own = layers.inner().unwrap_or(layers.outer()).residual(question);
        let mut rules: Vec<_> = own.permits.iter().map(rule_name).collect();
        if rules.is_empty() && !own.condition.is_never() {
            rules.push(BY_ALGORITHM.into());
        }
        let found = Permission {
            condition: own.condition,
            rules,
            obstacles: own.denies.iter().map(RuleRef::to_string).collect(),
        };
        match layers.inner().and(self.item.schema()) {
            Some(schema) => found.and(
                layers.outer().residual(question),
                &format!("the policy of the schema {schema}"),
            ),
            None => found,
        }
    }

    /// The ledger is never asked, so this says nothing of what anybody has read.
    fn behind_walls(&self, permission: Permission, is_walled: bool) -> Permission {
        match is_walled {
            true => permission.provided(Condition::note("no Chinese wall is in their way")),
            false => permission,
        }
    }
}

/// Each kept version is judged by its own attributes and walls. None is given if those cannot matter.
fn earlier_versions<'a>(state: &State, item: &'a Item) -> &'a [Version] {
    let earlier = item.versions().split_last().map_or(&[][..], |it| it.1);
    let (access, serving) = (item.access(), state.policy.rules.get(Block::Serving));
    let mut policies = [access.outer(), serving].into_iter().chain(access.inner());
    let may_differ = !earlier.is_empty()
        && (state.trust.has_walls() || item.has_views() || policies.any(Policy::reads_item));
    if may_differ { earlier } else { &[] }
}

fn rule_name(rule: &RuleRef) -> String {
    (rule.name.as_deref()).map_or_else(|| rule.to_string(), String::from)
}

/// Every choice of one or more of these roles, the smaller first.
fn subsets(roles: Vec<Label>) -> impl Iterator<Item = Vec<Label>> {
    let mut pending = std::collections::VecDeque::from_iter((0..roles.len()).map(|at| vec![at]));
    std::iter::from_fn(move || {
        let chosen = pending.pop_front()?;
        let later = chosen.last()? + 1..roles.len();
        pending.extend(later.map(|at| [&chosen[..], &[at]].concat()));
        Some(chosen.iter().map(|at| roles[*at].clone()).collect())
    })
}
