//! Parses `role`, `separate`, `item role` and `env role`, and checks them as a whole.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::card_rules::parse_card_rules;
use super::check::{Place, check_condition};
use super::condition::parse_condition;
use super::cursor::Cursor;
use super::declaration::check_count;
use super::lexer::Kind;
use super::lower::lower_condition;
use super::quantity::name;
use super::syntax::{Condition, Spanned, Test};
use crate::diagnostic::{Problem, Span};
use crate::model::Expr;
use crate::roles::{Declared, Hierarchy, RoleSet, Roles, Separation};
use crate::suggest::{closest, misspelling_of};

/// Of members. One member may come to hold them all.
const MAX_ROLES: usize = 16_384;
/// One that is written twice counts twice.
const MAX_INHERITANCES: usize = 65_536;
/// Those of members' roles are all evaluated to find what one member holds.
const MAX_CONDITIONS: usize = 4096;
/// Each is checked against the whole hierarchy at load.
const MAX_SEPARATIONS: usize = 1024;
const MAX_SWITCHES: usize = 256;

#[derive(Clone, Copy, Debug)]
enum Strictness {
    Static,
    Dynamic,
}

#[derive(Debug, Default)]
pub(super) struct RoleDeclarations {
    declared: Declared,
    /// Those with a `role` line.
    own_lines: BTreeSet<Arc<str>>,
    /// Where each role of the hierarchy was first named.
    first_mentions: Vec<Spanned<Arc<str>>>,
    /// Senior and junior, by their ids.
    inheritances: Vec<Spanned<(usize, usize)>>,
    separations: Vec<(Strictness, Spanned<Separation>)>,
    conditions: Vec<Condition>,
}

impl RoleDeclarations {
    pub(super) fn member_role(&mut self, cursor: &mut Cursor) -> Result<(), Problem> {
        const EXAMPLE: &str = r#"role "engineer" inherits "staff""#;
        let role = name(cursor, EXAMPLE)?;
        let senior = self.mention(&role)?;
        self.own_lines.insert(role.node.clone());
        let mut is_assigned = false;
        loop {
            if cursor.eat("inherits")? {
                for junior in names(cursor, EXAMPLE, MAX_ROLES)? {
                    self.inherit(senior, &junior)?;
                }
            } else if !is_assigned && cursor.eat("when")? {
                let condition = self.condition(cursor, Place::MemberRole)?;
                let assigned = self.declared.assigned.entry(role.node.to_string());
                assigned.or_default().push(condition);
                is_assigned = true;
            } else if closest(cursor.next.text, ["inherits", "when"]).is_some() {
                return Err(cursor.expected_keyword(
                    "`inherits`, `when` or another declaration",
                    &["inherits", "when"],
                    "a line has one `when`; join conditions with `and` or `or`",
                ));
            } else {
                return Ok(());
            }
        }
    }

    pub(super) fn item_role(&mut self, cursor: &mut Cursor) -> Result<(), Problem> {
        const EXAMPLE: &str = r#"item role "sensitive" when item.class == "phi""#;
        cursor.expect("role", EXAMPLE)?;
        let role = name(cursor, EXAMPLE)?.node.to_string();
        cursor.expect("when", EXAMPLE)?;
        let condition = self.condition(cursor, Place::ItemRole)?;
        let conditions = self.declared.of_items.entry(role).or_default();
        conditions.push(condition);
        Ok(())
    }

    pub(super) fn env_role(&mut self, cursor: &mut Cursor) -> Result<(), Problem> {
        const EXAMPLE: &str = r#"env role "night" when env.time in 20:00..08:00"#;
        cursor.expect("role", EXAMPLE)?;
        let role = name(cursor, EXAMPLE)?;
        let kinds = [("when", false), ("switch", true)];
        let condition = if cursor.expect_one_of("`when` or `switch`", &kinds)?.node {
            let switches = &mut self.declared.switches;
            switches.insert(role.node.to_string());
            check_count(switches.len(), MAX_SWITCHES, "switches", role.span)?;
            None
        } else {
            Some(self.condition(cursor, Place::EnvRole)?)
        };
        let conditions = self.declared.of_env.entry(role.node.to_string());
        conditions.or_default().extend(condition);
        Ok(())
    }

    pub(super) fn separation(&mut self, cursor: &mut Cursor) -> Result<(), Problem> {
        const EXAMPLE: &str = r#"separate static 3 of "a", "b", "c", "d""#;
        let start = cursor.previous.span;
        let kinds = [
            ("static", Strictness::Static),
            ("dynamic", Strictness::Dynamic),
        ];
        let strictness = cursor.expect_one_of("`static` or `dynamic`", &kinds)?.node;
        let mut fewer_than = 2;
        if cursor.next.kind == Kind::Numeral {
            fewer_than = cursor.take()?.text.parse().unwrap_or(0);
            cursor.expect("of", EXAMPLE)?;
        }
        let mut roles = RoleSet::new();
        for role in names(cursor, EXAMPLE, Hierarchy::MAX_SEPARATED)? {
            self.mention(&role)?;
            if !roles.insert(role.node.to_string()) {
                let message = format!("\"{}\" cannot be separated from itself", role.node);
                return Err(Problem::new(role.span, message).help("name each role once"));
            }
        }
        let span = start.to(cursor.previous.span);
        if !(2..=roles.len()).contains(&fewer_than) {
            return Err(Problem::new(span, "this separates nothing").help(
                "name two or more roles; a number before `of` runs from 2 to the number of roles",
            ));
        }
        let node = Separation { roles, fewer_than };
        self.separations.push((strictness, Spanned { node, span }));
        check_count(self.separations.len(), MAX_SEPARATIONS, "separations", span)
    }

    pub(super) fn cards(&mut self, cursor: &mut Cursor) -> Result<(), Problem> {
        if self.declared.cards.is_some() {
            return Err(
                Problem::new(cursor.previous.span, "there is already a block `cards`")
                    .help("move these rules into the first one"),
            );
        }
        self.declared.cards = Some(parse_card_rules(cursor)?);
        Ok(())
    }

    /// Refuses a cycle, and a role that a separation makes useless.
    pub(super) fn finish(mut self) -> Result<Roles, Problem> {
        let hierarchy = &self.declared.hierarchy;
        let order = hierarchy.juniors_first();
        let order = order.map_err(|cycle| self.cycle_problem(&cycle))?;
        for (strictness, Spanned { node, span }) in self.separations {
            if let Some(role) = hierarchy.breaker(&node, &order) {
                let role = hierarchy.name(role);
                let brought = node.clash(&hierarchy.closure([role.to_owned()].into()));
                return Err(useless_role(
                    role,
                    &brought.unwrap_or_default(),
                    strictness,
                    span,
                ));
            }
            match strictness {
                Strictness::Static => self.declared.static_separations.push(node),
                Strictness::Dynamic => self.declared.dynamic_separations.push(node),
            }
        }
        Ok(self.declared.into())
    }

    pub(super) fn tests(&self) -> impl Iterator<Item = &Test> {
        self.conditions.iter().flat_map(Condition::tests)
    }

    /// A slip in a separation would leave the real role unrestricted.
    pub(super) fn misspelt(&self) -> impl Iterator<Item = Problem> {
        /// Each is compared with every declared role.
        const MOST: usize = 200;
        let mentions = self.first_mentions.iter();
        let undeclared = mentions.filter(|role| !self.own_lines.contains(&role.node));
        undeclared.take(MOST).filter_map(|Spanned { node, span }| {
            let meant = misspelling_of(node, self.own_lines.iter().map(|known| &**known))?;
            let help = format!("did you mean \"{meant}\"? If not, add `role \"{node}\"`");
            Some(Problem::new(*span, format!("the role \"{node}\" looks misspelt")).help(help))
        })
    }

    fn mention(&mut self, role: &Spanned<Arc<str>>) -> Result<usize, Problem> {
        let id = self.declared.hierarchy.mention(&role.node);
        if id == self.first_mentions.len() {
            self.first_mentions.push(role.clone());
        }
        check_count(id + 1, MAX_ROLES, "roles", role.span).map(|()| id)
    }

    fn inherit(&mut self, senior: usize, junior: &Spanned<Arc<str>>) -> Result<(), Problem> {
        let (id, span) = (self.mention(junior)?, junior.span);
        self.declared.hierarchy.inherit(senior, id);
        let node = (senior, id);
        self.inheritances.push(Spanned { node, span });
        let count = self.inheritances.len();
        check_count(count, MAX_INHERITANCES, "inherited roles", span)
    }

    fn condition(&mut self, cursor: &mut Cursor, place: Place) -> Result<Expr, Problem> {
        let (count, span) = (self.conditions.len() + 1, cursor.previous.span);
        check_count(count, MAX_CONDITIONS, "conditions of roles", span)?;
        let condition = parse_condition(cursor)?;
        check_condition(&condition, place)?;
        let lowered = lower_condition(&condition);
        self.conditions.push(condition);
        Ok(lowered)
    }

    fn cycle_problem(&self, cycle: &[usize]) -> Problem {
        /// Of a longer cycle, only so many roles are shown at each end.
        const SHOWN: usize = 6;
        let quoted = |&role: &usize| format!("\"{}\"", self.declared.hierarchy.name(role));
        let mut steps: Vec<_> = cycle.iter().chain(cycle.first()).map(quoted).collect();
        if steps.len() > 3 * SHOWN {
            let omitted = SHOWN..steps.len() - SHOWN;
            steps.splice(omitted.clone(), [format!("({} more)", omitted.len())]);
        }
        let closing = cycle.last().copied().zip(cycle.first().copied());
        let mut inheritances = self.inheritances.iter();
        let written = inheritances.find(|written| Some(written.node) == closing);
        Problem::new(
            written.map(|written| written.span).unwrap_or_default(),
            format!("roles inherit in a cycle: {}", steps.join(" inherits ")),
        )
        .help("remove one of these inheritances")
    }
}

/// One or more, with commas between.
fn names(
    cursor: &mut Cursor,
    example: &str,
    most: usize,
) -> Result<Vec<Spanned<Arc<str>>>, Problem> {
    let mut names = vec![name(cursor, example)?];
    while cursor.eat(",")? || cursor.next.kind == Kind::Quoted {
        check_count(
            names.len() + 1,
            most,
            "roles in this list",
            cursor.next.span,
        )?;
        names.push(name(cursor, example)?);
    }
    Ok(names)
}

fn useless_role(role: &str, brought: &[String], strictness: Strictness, span: Span) -> Problem {
    let verb = match strictness {
        Strictness::Static => "hold",
        Strictness::Dynamic => "activate",
    };
    let brought = brought.join("\" and \"");
    Problem::new(
        span,
        format!("nobody could {verb} the role \"{role}\": it amounts to \"{brought}\", which this separates"),
    )
    .help(format!("let \"{role}\" inherit less, or relax the separation"))
}
