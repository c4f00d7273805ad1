//! Seeded policies and requests, in a form that other engines can be given too.

use std::fmt;

use fastrand::Rng;
use phera_policy::{Action, Attributes, Block, Document, Entity, Policy, Request, Value};

pub(crate) const POLICIES: usize = 5_000;
pub(crate) const REQUESTS: usize = 100;

const ORGANISATIONS: u32 = 50;
const ROLES: u32 = 8;
const COUNTRIES: u32 = 20;
const CLEARANCES: i64 = 5;
const LARGEST_ITEM: i64 = 1_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Relation {
    Is,
    Contains,
    AtLeast,
    AtMost,
}

/// One expression.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Test {
    pub(crate) entity: Entity,
    pub(crate) attribute: String,
    pub(crate) relation: Relation,
    pub(crate) value: Value,
}

impl Test {
    pub(crate) fn subject(attribute: &str, relation: Relation, value: impl Into<Value>) -> Self {
        Self {
            entity: Entity::Subject,
            attribute: attribute.to_owned(),
            relation,
            value: value.into(),
        }
    }

    pub(crate) fn size_at_most(bytes: i64) -> Self {
        Self {
            entity: Entity::Item,
            ..Self::subject("size", Relation::AtMost, bytes)
        }
    }

    pub(crate) fn literal(&self) -> String {
        self.value
            .as_text()
            .map_or_else(|| self.value.to_string(), |text| format!("{text:?}"))
    }
}

impl fmt::Display for Test {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (attribute, literal) = (
            format!("{}.{}", self.entity, self.attribute),
            self.literal(),
        );
        match self.relation {
            Relation::Is => write!(f, "{attribute} == {literal}"),
            Relation::Contains => write!(f, "{literal} in {attribute}"),
            Relation::AtLeast => write!(f, "{attribute} >= {literal}"),
            Relation::AtMost => write!(f, "{attribute} <= {literal}"),
        }
    }
}

/// A conjunction. The rules of a policy combine by `deny-overrides`.
#[derive(Clone, Debug)]
pub(crate) struct Rule {
    pub(crate) permits: bool,
    pub(crate) tests: Vec<Test>,
}

impl Rule {
    pub(crate) fn permit(tests: impl Into<Vec<Test>>) -> Self {
        Self {
            permits: true,
            tests: tests.into(),
        }
    }

    fn deny(tests: impl Into<Vec<Test>>) -> Self {
        Self {
            permits: false,
            tests: tests.into(),
        }
    }
}

pub(crate) fn compile(rules: &[Rule]) -> Policy {
    let rules = rules.iter().map(|Rule { permits, tests }| {
        let tests: Vec<_> = tests.iter().map(Test::to_string).collect();
        format!(
            "{} when {}\n",
            if *permits { "permit" } else { "deny" },
            tests.join(" and ")
        )
    });
    let text = format!("serving {{ {} }}", rules.collect::<String>());
    let document =
        Document::parse(&text.as_str().into()).expect("generated policies are well formed");
    document
        .block(Block::Serving)
        .expect("the block was just written")
        .clone()
}

#[derive(Debug, Default)]
pub(crate) struct Question {
    pub(crate) subject: Attributes,
    pub(crate) item: Attributes,
}

impl Question {
    /// No generated policy reads the clock.
    pub(crate) fn request(&self) -> Request<'_> {
        Request::new(Action::Get, Default::default())
            .subject(&self.subject)
            .item(&self.item)
    }
}

#[derive(Debug)]
pub(crate) struct Workload {
    pub(crate) name: String,
    pub(crate) policies: Vec<Vec<Rule>>,
    pub(crate) questions: Vec<Question>,
}

impl Workload {
    /// Policies of three expressions, no two alike: an organisation, a role and a size limit.
    pub(crate) fn distinct(count: usize) -> Self {
        Self::generate(format!("{count} distinct"), count, 0.0, |draw| {
            vec![draw.partner_rule()]
        })
    }

    pub(crate) fn rising_equality() -> impl Iterator<Item = Self> {
        [0, 20, 40, 60, 80, 100].into_iter().map(Self::with_equal)
    }

    pub(crate) fn rising_rules() -> impl Iterator<Item = Self> {
        [1, 2, 4, 8, 16].into_iter().map(Self::with_rules)
    }

    pub(crate) fn mixes() -> impl Iterator<Item = Self> {
        let mixes: [fn() -> Self; 3] = [
            || Self::distinct(10 * POLICIES),
            Self::denies_and_unknowns,
            Self::mostly_permitting,
        ];
        mixes.into_iter().map(|generate| generate())
    }

    /// A share of the policies are all the same one.
    fn with_equal(percent: usize) -> Self {
        let mut workload = Self {
            name: format!("{percent}% equal"),
            ..Self::distinct(POLICIES)
        };
        let common = workload.policies[0].clone();
        workload.policies[..POLICIES * percent / 100].fill(common);
        workload
    }

    fn with_rules(count: usize) -> Self {
        Self::generate(format!("{count}-rule policies"), POLICIES, 0.0, |draw| {
            (0..count).map(|_| draw.partner_rule()).collect()
        })
    }

    /// Two permits and two denies each, with one in ten countries and clearances missing.
    fn denies_and_unknowns() -> Self {
        Self::generate("denies, unknowns".into(), POLICIES, 0.1, |draw| {
            vec![
                draw.partner_rule(),
                Rule::permit([draw.country(), draw.clearance()]),
                Rule::deny([draw.country(), draw.role()]),
                Rule::deny([draw.organisation()]),
            ]
        })
    }

    /// Generous limits and one banned organisation, so that there is little to skip.
    fn mostly_permitting() -> Self {
        Self::generate("most permit".into(), POLICIES, 0.0, |draw| {
            let limit = Test::size_at_most(LARGEST_ITEM * 8 / 10 + draw.unused_size());
            vec![
                Rule::permit([Test::subject("clearance", Relation::AtLeast, 0), limit]),
                Rule::deny([draw.organisation()]),
            ]
        })
    }

    fn generate(
        name: String,
        count: usize,
        missing: f64,
        mut policy: impl FnMut(&mut Draw) -> Vec<Rule>,
    ) -> Self {
        let mut draw = Draw {
            random: Rng::with_seed(1),
            sizes_drawn: 0,
        };
        let questions = (0..REQUESTS).map(|_| draw.question(missing)).collect();
        Self {
            name,
            questions,
            policies: (0..count).map(|_| policy(&mut draw)).collect(),
        }
    }

    pub(crate) fn compile(&self) -> Vec<Policy> {
        self.policies.iter().map(|rules| compile(rules)).collect()
    }
}

struct Draw {
    random: Rng,
    sizes_drawn: i64,
}

impl Draw {
    fn name(&mut self, prefix: &str, count: u32) -> Value {
        format!("{prefix}-{}", self.random.u32(..count)).into()
    }

    /// The values are scattered and never repeat, because the stride shares no factor with the
    /// range.
    fn unused_size(&mut self) -> i64 {
        self.sizes_drawn += 1;
        self.sizes_drawn * 618_033_989 % LARGEST_ITEM
    }

    fn organisation(&mut self) -> Test {
        Test::subject("org", Relation::Is, self.name("org", ORGANISATIONS))
    }

    fn role(&mut self) -> Test {
        Test::subject("roles", Relation::Contains, self.name("role", ROLES))
    }

    fn country(&mut self) -> Test {
        Test::subject("country", Relation::Is, self.name("country", COUNTRIES))
    }

    fn clearance(&mut self) -> Test {
        Test::subject(
            "clearance",
            Relation::AtLeast,
            self.random.i64(0..CLEARANCES),
        )
    }

    fn partner_rule(&mut self) -> Rule {
        Rule::permit([
            self.organisation(),
            self.role(),
            Test::size_at_most(self.unused_size()),
        ])
    }

    fn question(&mut self, missing: f64) -> Question {
        let roles = [self.name("role", ROLES), self.name("role", ROLES)];
        let mut subject = Attributes::from_iter([
            ("org", self.organisation().value),
            ("roles", Value::from_iter(roles)),
        ]);
        for Test {
            attribute, value, ..
        } in [self.country(), self.clearance()]
        {
            if self.random.f64() >= missing {
                subject.insert(&attribute, value);
            }
        }
        Question {
            subject,
            item: Attributes::from_iter([("size", self.random.i64(0..LARGEST_ITEM).into())]),
        }
    }
}
