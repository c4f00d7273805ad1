//! Times engines side by side, after checking that they agree.

use std::hint::black_box;
use std::time::Duration;

use phera_policy::strategy::{ByPolicy, NoGrouping, Strategy};
use phera_policy::{Fixed, Index, Policy};
use rustix::time::{ClockId, clock_gettime};

use super::workload::{REQUESTS, Workload};

const ROUNDS: usize = 7;

/// A round repeats all the requests until this much time has passed.
const SHORTEST_ROUND: Duration = Duration::from_millis(10);

/// An engine that has used this much time skips the remaining rounds.
const LONGEST_RACE: Duration = Duration::from_secs(3);

/// Gives the ids of the policies that permit a workload's request of that number.
pub(crate) type Engine<'a> = Box<dyn Fn(usize) -> Vec<u32> + 'a>;

pub(crate) fn filled<S: Strategy + Default>(policies: &[Policy]) -> S {
    let mut strategy = S::default();
    for (id, policy) in (0..).zip(policies) {
        strategy.insert(id, policy, Fixed::default());
    }
    strategy
}

pub(crate) fn engine<'a>(strategy: impl Strategy + 'a, workload: &'a Workload) -> Engine<'a> {
    Box::new(move |request| strategy.permitted(&workload.questions[request].request()))
}

/// No grouping, by policy, and by expression.
pub(crate) fn strategies(workload: &Workload) -> [Engine<'_>; 3] {
    let policies = workload.compile();
    [
        engine(filled::<NoGrouping>(&policies), workload),
        engine(filled::<ByPolicy>(&policies), workload),
        engine(filled::<Index>(&policies), workload),
    ]
}

/// How many policies permit the average request.
///
/// # Panics
///
/// If the engines disagree on any request: the speed of a wrong answer is not worth reporting.
pub(crate) fn agreed_permits(engines: &[Engine]) -> f64 {
    let mut permits = 0;
    for request in 0..REQUESTS {
        let mut answers = engines.iter().map(|engine| {
            let mut ids = engine(request);
            ids.sort_unstable();
            ids
        });
        let first = answers.next().unwrap_or_default();
        assert!(
            answers.all(|answer| answer == first),
            "the engines disagree on request {request}"
        );
        permits += first.len();
    }
    permits as f64 / REQUESTS as f64
}

/// Microseconds a request. The engines take turns and each keeps its best round, so that other
/// work on the machine disturbs them alike, and as little as it can.
pub(crate) fn race<const N: usize>(engines: &[Engine; N]) -> [f64; N] {
    let mut best = [f64::INFINITY; N];
    let mut spent = [Duration::ZERO; N];
    for _ in 0..ROUNDS {
        for ((engine, best), spent) in engines.iter().zip(&mut best).zip(&mut spent) {
            if *spent > LONGEST_RACE {
                continue;
            }
            let (start, mut passes) = (Stopwatch::start(), 0);
            while passes == 0 || start.elapsed() < SHORTEST_ROUND {
                (0..REQUESTS).for_each(|request| drop(black_box(engine(request))));
                passes += 1;
            }
            *best = best.min(start.microseconds() / (passes * REQUESTS) as f64);
            *spent += start.elapsed();
        }
    }
    best
}

/// Counts this thread's processor time. On a busy machine a wall clock would flatter the fastest
/// engine, whose rounds alone are short enough to escape being preempted.
pub(crate) struct Stopwatch(Duration);

impl Stopwatch {
    pub(crate) fn start() -> Self {
        let now = clock_gettime(ClockId::ThreadCPUTime);
        Self(Duration::new(now.tv_sec as u64, now.tv_nsec as u32))
    }

    fn elapsed(&self) -> Duration {
        Self::start().0 - self.0
    }

    pub(crate) fn microseconds(&self) -> f64 {
        self.elapsed().as_secs_f64() * 1e6
    }
}
