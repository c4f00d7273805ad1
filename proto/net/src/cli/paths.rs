//! `doctor`'s handshake with each supernode, on each path to it.

use std::time::Duration;

use futures::future::join_all;
use phera_wire::message::ReadClock;
use phera_wire::{Identity, Key, MemberName, Time};

use super::doctor::{Check, CheckStatus, Listed};
use crate::disk::address::Endpoint;
use crate::disk::{NetworkSettings, Proxy, Settings};
use crate::overlay::{Overlay, OverlayConfig, PathError, Role, Step, address};
use crate::runtime::Clock;

const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);
const CHECK: &str = "reachability";

/// A supernode, with the addresses at which it should answer.
pub struct Destination {
    name: MemberName,
    key: Option<Key>,
    addresses: Vec<String>,
}

impl Destination {
    pub fn new(name: MemberName, key: Key, addresses: Vec<String>) -> Self {
        let key = Some(key);
        Self {
            name,
            key,
            addresses,
        }
    }
}

/// Tries paths as this member's daemon would.
#[derive(Default)]
pub struct PathChecker {
    network: NetworkSettings,
    clock: Clock,
}

#[non_exhaustive]
pub struct CheckedPaths {
    pub checks: Vec<Check>,
    /// How many milliseconds the clocks that it could read are ahead of this one.
    pub leads: Vec<(MemberName, i64)>,
}

struct Answered {
    through: Option<Proxy>,
    /// Its clock and this one. A supernode of the first release does not say.
    clocks: Option<(Time, Time)>,
}

impl PathChecker {
    pub fn new(network: NetworkSettings, clock: Clock) -> Self {
        Self { network, clock }
    }

    /// It is a failure only if no path works, since one will do.
    pub async fn check(&self, supernodes: Vec<Destination>) -> CheckedPaths {
        let mut paths = Vec::new();
        for supernode in &supernodes {
            let is_local = address::is_local(&supernode.addresses);
            let addresses = supernode.addresses.iter();
            let dialled = addresses.filter(|it| is_local || !address::is_loopback(it));
            let before = paths.len();
            paths.extend(dialled.map(|it| (supernode, it.as_str())));
            paths.extend((paths.len() == before).then_some((supernode, "")));
        }
        let outcomes = join_all(paths.iter().map(|(to, at)| self.try_path(to.key, at))).await;

        let mut leads = Vec::new();
        let mut judge = |name: &MemberName, answered: Answered| {
            if let Some((theirs, ours)) = answered.clocks {
                leads.push((name.clone(), theirs.millis().saturating_sub(ours.millis())));
                let agreeing = ours.check_clock(theirs, name);
                agreeing.map_err(|it| {
                    Step::Clock.failed(it.message.split(':').next().unwrap_or_default())
                })?;
            }
            Ok(answered.through)
        };
        let outcomes = paths.iter().zip(outcomes);
        let outcomes = outcomes.map(|((to, _), outcome)| judge(&to.name, outcome?));
        let outcomes: Vec<Result<_, PathError>> = outcomes.collect();
        let status = match outcomes.iter().any(Result::is_ok) {
            true => CheckStatus::Warning,
            false => CheckStatus::Failed,
        };
        let checks = paths.iter().zip(outcomes);
        let checks = checks.map(|((to, at), outcome)| report(&to.name, at, outcome, status));
        CheckedPaths {
            checks: checks.collect(),
            leads,
        }
    }

    /// With a key made for the purpose, so that the daemon's own connections are left alone.
    async fn try_path(&self, key: Option<Key>, address: &str) -> Result<Answered, PathError> {
        let endpoint = Endpoint::parse(address);
        let endpoint = endpoint
            .ok_or_else(|| Step::Name.failed("it lists no address that this release can use"))?;
        let config = OverlayConfig {
            role: Role::Visitor,
            listen: Vec::new(),
            settings: &Settings::default(),
        };
        let started = Overlay::start_with(&Identity::generate(), config, &self.network).await;
        let (overlay, _events) = started.map_err(PathError::of_member)?;
        let (key, through) = overlay.connect_at(key, endpoint).await?;
        let asking = ReadClock::default();
        let theirs = overlay.call_extended(ANSWER_TIMEOUT, key, &asking).await;
        let theirs = theirs.map_err(PathError::of_member)?;
        let clocks = theirs.map(|theirs| (theirs, self.clock.now()));
        Ok(Answered { through, clocks })
    }
}

fn report(
    name: &MemberName,
    at: &str,
    outcome: Result<Option<Proxy>, PathError>,
    status: CheckStatus,
) -> Check {
    let check = match outcome {
        Ok(None) => Check::ok(CHECK, format_args!("{name} answers at {at}")),
        Ok(Some(proxy)) => Check::ok(
            CHECK,
            format_args!("{name} answers at {at}, through the proxy {proxy}"),
        ),
        Err(PathError { step, cause }) => {
            let at = if at.is_empty() { "any address" } else { at };
            let found = format!("{name} does not answer at {at}: the {step} step failed: {cause}");
            Check::warning(CHECK, found, advice(step)).stopped_at(step, status)
        }
    };
    check.on_path(at)
}

fn advice(step: Step) -> &'static str {
    match step {
        Step::Name => {
            "check this machine's nameservers, and the name in that supernode's `advertise` \
             setting; where only a proxy can look names up, set `proxy`"
        }
        Step::Route => {
            "have its operator start it, check its `advertise` setting, and open that TCP port in \
             the firewalls on the way; where only port 443 is open, it needs a /tls/ws address"
        }
        Step::Proxy => {
            "check the `proxy` setting or HTTPS_PROXY, and that the proxy allows CONNECT to that \
             port; a web server in front of a supernode must pass the Upgrade header on"
        }
        Step::Tls => {
            "check that the port speaks TLS; a supernode that listens on plain /ws needs a web \
             server in front of it that does"
        }
        Step::Identity => {
            "check that the address leads to that supernode, with /tls/ws if it listens so; after \
             a move, give its nodes the new one with `phera-node reconnect ADDRESS`"
        }
        Step::Clock => "set both machines' clocks, for example with `timedatectl set-ntp true`",
    }
}

/// Like [`PathChecker::check`], with no `proxy`, and whichever member answers will do.
pub async fn reachability(supernodes: Vec<Listed>) -> Vec<Check> {
    let unkeyed = supernodes.into_iter().map(|(name, addresses)| Destination {
        name,
        key: None,
        addresses,
    });
    let checker = PathChecker::default();
    checker.check(unkeyed.collect()).await.checks
}
