//! What it costs to build the index and to keep it current.

use std::fmt;
use std::hint::black_box;

use phera_policy::{Action, Attributes, Block, Document, Fixed, Index, Request, Verdict};
use serde::Serialize;

use super::race::{Stopwatch, engine, filled, race};
use super::workload::Workload;

const UPDATES: usize = 1_000;
const ROUNDS: usize = 5;

const ITEMS: u32 = 1_000_000;
const OWNERS: u32 = 2_000;

const ITEM_POLICY: &str = r#"access {
    permit get when subject.org == owner.org
    permit get when "auditor" in subject.roles and subject.project == owner.project and item.size < 500 MB
}"#;

#[derive(Debug, Serialize)]
pub(crate) struct Scaling {
    policies: usize,
    request_us: f64,
    rebuild_us: f64,
    /// Replacing one policy with another that is not in the index.
    update_us: f64,
}

/// The sizes take turns in each round, so that their ratio is fair.
pub(crate) fn scaling<const N: usize>(sizes: [usize; N]) -> Vec<Scaling> {
    let workloads = sizes.map(|size| Workload::distinct(size + UPDATES));
    let policies = workloads.each_ref().map(Workload::compile);
    let engines = std::array::from_fn::<_, N, _>(|at| {
        engine(filled::<Index>(&policies[at][UPDATES..]), &workloads[at])
    });
    let unmeasured = |(policies, request_us)| Scaling {
        policies,
        request_us,
        rebuild_us: f64::INFINITY,
        update_us: f64::INFINITY,
    };
    let mut results: Vec<_> = sizes
        .into_iter()
        .zip(race(&engines))
        .map(unmeasured)
        .collect();

    for _ in 0..ROUNDS {
        for (result, policies) in results.iter_mut().zip(&policies) {
            let (replacements, policies) = policies.split_at(UPDATES);
            let start = Stopwatch::start();
            let mut index = filled::<Index>(policies);
            result.rebuild_us = result.rebuild_us.min(start.microseconds());

            let start = Stopwatch::start();
            for (id, policy) in (0..).step_by(policies.len() / UPDATES).zip(replacements) {
                index.insert(id, policy, Fixed::default());
            }
            result.update_us = result.update_us.min(start.microseconds() / UPDATES as f64);
        }
    }
    results
}

impl Scaling {
    pub(crate) const HEADER: &str = "policies  request µs  rebuild µs  update µs";
}

impl fmt::Display for Scaling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            policies,
            request_us,
            rebuild_us,
            update_us,
        } = self;
        write!(
            f,
            "{policies:>8}  {request_us:>10.2}  {rebuild_us:>10.0}  {update_us:>9.2}"
        )
    }
}

/// A million items under one policy, each with its own owner and size filled in.
pub(crate) fn index_of_items() -> Index {
    let document = Document::parse(&ITEM_POLICY.into()).expect("the policy is well formed");
    let access = document.block(Block::Access).expect("the block is there");
    let owners: Vec<_> = (0..OWNERS).map(member).collect();
    let (mut index, mut item) = (Index::default(), Attributes::default());
    for (id, owner) in (0..ITEMS).zip(owners.iter().cycle()) {
        item.insert("size", (i64::from(id) * 1000).into());
        index.insert(id, access, Fixed::default().owner(owner).item(&item));
    }
    index
}

fn member(number: u32) -> Attributes {
    let mut member = Attributes::from_iter([
        ("org", format!("org-{}", number % 50).into()),
        ("project", i64::from(number).into()),
    ]);
    member.insert_set("roles", ["auditor".into()]);
    member
}

#[derive(Debug, Serialize)]
pub(crate) struct Items {
    items: u32,
    distinct_policies: usize,
    insert_us: f64,
    decide_us: f64,
    /// Asking for one item's verdict, once the request is decided.
    verdict_us: f64,
    permitted: usize,
}

pub(crate) fn items() -> Items {
    let start = Stopwatch::start();
    let index = index_of_items();
    let insert_us = start.microseconds() / f64::from(ITEMS);

    let subject = member(7);
    let request = Request::new(Action::List, Default::default()).subject(&subject);
    let [decide_us] = race(&[Box::new(|_| {
        black_box(index.decide(&request));
        Vec::new()
    })]);
    let verdicts = index.decide(&request);
    let start = Stopwatch::start();
    let permitted = (0..ITEMS)
        .filter(|&id| verdicts.of(id) == Verdict::Permit)
        .count();
    let verdict_us = start.microseconds() / f64::from(ITEMS);
    Items {
        items: ITEMS,
        distinct_policies: index.size().policies,
        insert_us,
        decide_us,
        verdict_us,
        permitted,
    }
}

impl fmt::Display for Items {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            items,
            distinct_policies,
            insert_us,
            decide_us,
            verdict_us,
            permitted,
        } = self;
        writeln!(
            f,
            "{items} items with {distinct_policies} distinct policies; {permitted} permit the request"
        )?;
        write!(
            f,
            "insert {insert_us:.2} µs an item, decide {decide_us:.2} µs, then {verdict_us:.4} µs a verdict"
        )
    }
}
