//! Counts the heap that the index holds. It is a program of its own because counting slows every
//! allocation, and so would distort a race.

#![expect(
    dead_code,
    reason = "the shared modules also hold the timed experiments"
)]

#[path = "../../../src/bench/policy/race.rs"]
mod race;
#[path = "../../../src/bench/policy/upkeep.rs"]
mod upkeep;
#[path = "../../../src/bench/policy/workload.rs"]
mod workload;

use std::alloc::System;

use phera_policy::Index;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

use workload::{POLICIES, Workload};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

fn main() {
    for count in [POLICIES, 2 * POLICIES, 4 * POLICIES, 10 * POLICIES] {
        let policies = Workload::distinct(count).compile();
        report(&format!("{count} distinct policies"), || {
            race::filled(&policies)
        });
    }
    report("a million items", upkeep::index_of_items);
}

fn report(name: &str, build: impl FnOnce() -> Index) {
    let region = Region::new(ALLOCATOR);
    let _index = build();
    let change = region.change();
    println!(
        "{name}: {:.2} MB",
        (change.bytes_allocated - change.bytes_deallocated) as f64 / 1e6
    );
}
