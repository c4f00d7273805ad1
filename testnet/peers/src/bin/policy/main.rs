//! Races the three strategies and Cedar on every workload, and prints one line of JSON for each.

mod cedar;
#[path = "../../../../src/bench/policy/race.rs"]
mod race;
#[path = "../../../../src/bench/policy/workload.rs"]
mod workload;

use serde_json::json;

use cedar::Cedar;
use workload::{POLICIES, Workload};

fn main() {
    let workloads = [Workload::distinct(POLICIES)]
        .into_iter()
        .chain(Workload::mixes());
    for workload in workloads
        .chain(Workload::rising_equality())
        .chain(Workload::rising_rules())
    {
        let cedar = Cedar::new(&workload);
        let [no_grouping, by_policy, by_expression] = race::strategies(&workload);
        let engines = [
            no_grouping,
            by_policy,
            by_expression,
            cedar.one_set(),
            cedar.sliced(),
        ];
        let mean_permits = race::agreed_permits(&engines);
        let [no_grouping, by_policy, by_expression, one_set, sliced] = race::race(&engines);
        let result = json!({
            "workload": workload.name,
            "mean_permits": mean_permits,
            "no_grouping_us": no_grouping,
            "by_policy_us": by_policy,
            "by_expression_us": by_expression,
            "cedar_us": one_set,
            "cedar_sliced_us": sliced,
        });
        println!("{result}");
    }
}
