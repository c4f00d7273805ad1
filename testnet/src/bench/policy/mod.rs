//! `bench policy`: one request against thousands of policies, by each strategy.

mod dependencies;
mod graph;
mod race;
mod upkeep;
mod workload;

use std::fmt;

use clap::{Args, ValueEnum};
use serde::Serialize;

use dependencies::Checks;
use upkeep::{Items, Scaling};
use workload::{POLICIES, Workload};

#[derive(Args, Debug)]
pub(crate) struct PolicyArgs {
    /// Further experiments, besides 5,000 distinct policies
    #[arg(long, value_name = "EXPERIMENT", value_delimiter = ',', num_args = 1..)]
    with: Vec<Experiment>,
    /// Run every experiment
    #[arg(long)]
    all: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Experiment {
    /// From none of the policies equal to all of them
    Equal,
    /// More and more rules in each policy
    Rules,
    /// 50,000 policies; deny rules and missing attributes; most policies permitting
    Mixes,
    /// Requests, rebuilds and updates at ten times the size
    Scaling,
    /// A million items that share a few thousand policies
    Items,
    /// Checks saved by dependencies between rules
    Dependencies,
}

#[derive(Debug, Serialize)]
pub(crate) struct PolicyReport {
    #[serde(flatten)]
    distinct: Timing,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    workloads: Vec<Timing>,
    #[serde(skip_serializing_if = "Option::is_none")]
    scaling: Option<Vec<Scaling>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    items: Option<Items>,
    #[serde(skip_serializing_if = "Option::is_none")]
    dependencies: Option<Vec<Checks>>,
}

/// Microseconds a request.
#[derive(Debug, Serialize)]
struct Timing {
    workload: String,
    mean_permits: f64,
    no_grouping_us: f64,
    by_policy_us: f64,
    by_expression_us: f64,
}

pub(crate) fn run(args: &PolicyArgs) -> PolicyReport {
    let wants = |experiment| args.all || args.with.contains(&experiment);
    let distinct = time(Workload::distinct(POLICIES));
    let mut workloads = Vec::new();
    if wants(Experiment::Equal) {
        workloads.extend(Workload::rising_equality().map(time));
    }
    if wants(Experiment::Rules) {
        workloads.extend(Workload::rising_rules().map(time));
    }
    if wants(Experiment::Mixes) {
        workloads.extend(Workload::mixes().map(time));
    }
    PolicyReport {
        distinct,
        workloads,
        scaling: wants(Experiment::Scaling).then(|| upkeep::scaling([POLICIES, 10 * POLICIES])),
        items: wants(Experiment::Items).then(upkeep::items),
        dependencies: wants(Experiment::Dependencies).then(dependencies::experiments),
    }
}

fn time(workload: Workload) -> Timing {
    let engines = race::strategies(&workload);
    let mean_permits = race::agreed_permits(&engines);
    let [no_grouping_us, by_policy_us, by_expression_us] = race::race(&engines);
    Timing {
        workload: workload.name.clone(),
        mean_permits,
        no_grouping_us,
        by_policy_us,
        by_expression_us,
    }
}

impl fmt::Display for Timing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            workload,
            mean_permits,
            no_grouping_us,
            by_policy_us,
            by_expression_us,
        } = self;
        let gain = no_grouping_us.min(*by_policy_us) / by_expression_us;
        write!(
            f,
            "{workload:<17} {mean_permits:>7.0} {no_grouping_us:>12.1} {by_policy_us:>10.1} {by_expression_us:>14.2} {gain:>7.1}"
        )
    }
}

impl fmt::Display for PolicyReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const HEADER: &str = "workload          permits  no grouping  by policy  by expression    gain  (µs a request)";
        table(
            f,
            HEADER,
            [&self.distinct].into_iter().chain(&self.workloads),
        )?;
        if let Some(scaling) = &self.scaling {
            f.write_str("\n\n")?;
            table(f, Scaling::HEADER, scaling)?;
        }
        if let Some(items) = &self.items {
            write!(f, "\n\n{items}")?;
        }
        if let Some(dependencies) = &self.dependencies {
            f.write_str("\n\n")?;
            table(f, Checks::HEADER, dependencies)?;
        }
        Ok(())
    }
}

fn table(
    f: &mut fmt::Formatter<'_>,
    header: &str,
    rows: impl IntoIterator<Item = impl fmt::Display>,
) -> fmt::Result {
    f.write_str(header)?;
    rows.into_iter().try_for_each(|row| write!(f, "\n{row}"))
}
