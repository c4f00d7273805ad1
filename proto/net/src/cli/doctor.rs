//! The `doctor` command: checks that each say what is wrong and what to do about it.

use std::fmt::{self, Display, Formatter};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use phera_wire::{CLOCK_TOLERANCE, Error, MemberName, ReleaseInfo, Result, Supernode, Time, Trust};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::terminal::Report;
use crate::control::{self, Message};
use crate::disk::db::{self, Db};
use crate::disk::{Home, Settings};
use crate::overlay::Step;
use crate::runtime::text::{count, list, one_line, size};
use crate::runtime::{TaskState, TaskStatus, block_on};

/// A sixth of the tolerance: time enough to act, and well above a slow round trip.
const NOTABLE_SKEW: Duration = Duration::from_secs(5);
const FULL_DISK: u64 = 16 << 20;
const LOW_DISK: u64 = 1 << 30;

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum CheckStatus {
    Ok,
    Warning,
    Failed,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Check {
    /// What was checked, such as `clock`, `reachability`, `certificates` or `disk`.
    check: String,
    status: CheckStatus,
    found: String,
    /// What to do, unless all is well.
    advice: Option<String>,
    /// For `reachability`: the address that was tried.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    address: Option<String>,
    /// For `reachability`: the step that failed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    step: Option<Step>,
}

impl Check {
    pub fn ok(check: &str, found: impl Display) -> Self {
        Self {
            check: check.into(),
            status: CheckStatus::Ok,
            found: found.to_string(),
            advice: None,
            address: None,
            step: None,
        }
    }

    pub fn warning(check: &str, found: impl Display, advice: impl Display) -> Self {
        Self {
            status: CheckStatus::Warning,
            advice: Some(advice.to_string()),
            ..Self::ok(check, found)
        }
    }

    pub fn failed(check: &str, found: impl Display, advice: impl Display) -> Self {
        Self {
            status: CheckStatus::Failed,
            ..Self::warning(check, found, advice)
        }
    }

    pub(super) fn on_path(mut self, address: &str) -> Self {
        self.address = Some(address.into());
        self
    }

    pub(super) fn stopped_at(mut self, step: Step, status: CheckStatus) -> Self {
        (self.step, self.status) = (Some(step), status);
        self
    }

    /// From one of phera's own messages, which give the cause and then the next step.
    pub fn of_message(check: &str, status: CheckStatus, message: impl Display) -> Self {
        let message = message.to_string();
        let parts = message.rsplit_once("; ");
        let (found, advice) = parts.unwrap_or((&message, "put that right, and ask again"));
        Self {
            status,
            ..Self::warning(check, found, advice)
        }
    }
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Diagnosis {
    /// No check has failed, though some may warn.
    healthy: bool,
    checks: Vec<Check>,
}

impl From<Vec<Check>> for Diagnosis {
    fn from(checks: Vec<Check>) -> Self {
        let healthy = checks
            .iter()
            .all(|check| check.status < CheckStatus::Failed);
        Self { healthy, checks }
    }
}

impl Display for Diagnosis {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for check in &self.checks {
            let status = match check.status {
                CheckStatus::Ok => "ok",
                CheckStatus::Warning => "warning",
                CheckStatus::Failed => "FAILED",
            };
            writeln!(
                f,
                "{status:<9}{:<14}{}",
                check.check,
                one_line(&check.found)
            )?;
            if let Some(advice) = &check.advice {
                writeln!(f, "{:23}to do: {}", "", one_line(advice))?;
            }
        }
        Ok(())
    }
}

impl Report for Diagnosis {
    fn exit_code(&self) -> u8 {
        u8::from(!self.healthy)
    }
}

/// Asks the daemon with `command`. If it is stopped, `unaided` checks what its folder can tell.
pub fn diagnose(
    home: &Home,
    command: impl Serialize,
    unaided: impl AsyncFnOnce(&Db, &Settings) -> Result<Vec<Check>>,
) -> Result<Diagnosis> {
    home.check_set_up()?;
    let broken = |check, error: Error| vec![Check::of_message(check, CheckStatus::Failed, error)];
    // A running daemon read these when it started, and its next start depends on them.
    let readable = home.check_usable().and_then(|()| home.identity());
    let settings = readable.and_then(|_| home.settings());
    let mut checks = match &settings {
        Ok(_) => vec![Check::ok("folder", "the key and the settings are in order")],
        Err(error) => broken("folder", error.clone()),
    };
    checks.extend(db::kept_copies(&home.database_path()).iter().map(|copy| {
        let copy = copy.display();
        Check::ok(
            "upgrade",
            format_args!(
                "{copy} is from before an upgrade, and can be deleted once you will not go back"
            ),
        )
    }));
    if let Some(pid) = home.pid() {
        match block_on(control::call::<Diagnosis>(home, command)) {
            Ok(found) => {
                checks.push(Check::ok("daemon", format_args!("running (process {pid})")));
                let asking = control::exchange(home, Message::<()>::Tasks, |_| ());
                checks.extend(match block_on::<Vec<TaskStatus>>(asking) {
                    Ok(statuses) => tasks(&statuses),
                    // The daemon is of an earlier release than this command.
                    Err(error) => vec![Check::of_message("tasks", CheckStatus::Warning, error)],
                });
                checks.extend(found.checks);
            }
            Err(error) => checks.extend(broken("daemon", error)),
        }
        return Ok(checks.into());
    }
    let start = format!("start it with `{} run --detach`", home.program().name());
    checks.push(Check::failed("daemon", "it is not running", start));
    let examining = async {
        let db = Db::open(&home.database_path())?;
        unaided(&db, &settings.unwrap_or_default()).await
    };
    checks.extend(block_on(examining).unwrap_or_else(|error| broken("database", error)));
    Ok(checks.into())
}

fn tasks(statuses: &[TaskStatus]) -> Vec<Check> {
    const ADVICE: &str = "report this with the daemon's log";
    let judge = |task: &TaskStatus| {
        let (name, cause) = (&task.name, task.last_death.as_ref()?);
        Some(match task.state {
            TaskState::Restarting | TaskState::Failed => Check::failed(
                "tasks",
                format_args!("\"{name}\" is not running: {cause}"),
                format_args!("restart the daemon if this lasts, and {ADVICE}"),
            ),
            TaskState::Running | TaskState::OnDemand => Check::warning(
                "tasks",
                format_args!(
                    "\"{name}\" has died {} since the daemon started; the last time, {cause}",
                    count(task.deaths, "time")
                ),
                ADVICE,
            ),
        })
    };
    let troubles: Vec<_> = statuses.iter().filter_map(judge).collect();
    if !troubles.is_empty() {
        return troubles;
    }
    let names = list(statuses.iter().map(|task| &task.name));
    vec![Check::ok("tasks", format_args!("all are running: {names}"))]
}

/// Compares this member's release with those of `others`. Differing releases work together, so
/// nothing here is a failure.
pub fn releases(
    others: impl IntoIterator<Item = (MemberName, Arc<ReleaseInfo>)>,
    unreadable_notices: u64,
) -> Vec<Check> {
    let here = ReleaseInfo::current();
    let mut checks = vec![Check::ok(
        "release",
        format_args!("phera {here}, with {}", list(here.features())),
    )];
    let (mut older, mut newer) = (Vec::new(), Vec::new());
    for (name, release) in others {
        if !release.features().is_superset(here.features()) {
            older.push(format!("{name} ({release})"));
        } else if release.features() != here.features() {
            newer.push(format!("{name} ({release})"));
        }
    }
    if !older.is_empty() {
        checks.push(Check::warning(
            "release",
            format_args!("some features are missing at {}", first_few(older)),
            "have them upgraded; until then they hold and grant nothing that requires those features",
        ));
    }
    if !newer.is_empty() {
        let found = format!("there are more features at {}", first_few(newer));
        checks.push(Check::warning("release", found, "upgrade this member"));
    }
    if unreadable_notices > 0 {
        checks.push(Check::warning(
            "release",
            format_args!(
                "it has skipped {} that it cannot read",
                count(unreadable_notices, "notice")
            ),
            "upgrade this member, which then reads them again",
        ));
    }
    checks
}

fn first_few(mut names: Vec<String>) -> String {
    const SHOWN: usize = 10;
    names.sort();
    match names.len().saturating_sub(SHOWN) {
        0 => list(names),
        rest => format!("{} and {rest} more", list(&names[..SHOWN])),
    }
}

pub fn disk(folder: &Path) -> Check {
    let written = tempfile::tempfile_in(folder).map(drop);
    let figures = written.and_then(|()| Ok(rustix::fs::statvfs(folder)?));
    match figures {
        Ok(disk) => room(folder, disk.f_bavail.saturating_mul(disk.f_frsize)),
        Err(error) => Check::failed(
            "disk",
            format_args!("cannot write in {}: {error}", folder.display()),
            "mount its disk for writing, and check that it has room and belongs to this user",
        ),
    }
}

fn room(folder: &Path, free: u64) -> Check {
    let found = format!("{} free at {}", size(free), folder.display());
    let advice = "free some space; no restart is needed";
    match free {
        ..FULL_DISK => Check::failed("disk", found, advice),
        FULL_DISK..LOW_DISK => Check::warning("disk", found, advice),
        LOW_DISK.. => Check::ok("disk", found),
    }
}

/// Judges this clock by the others' leads over it, in milliseconds.
pub fn clock(leads: impl IntoIterator<Item = (MemberName, i64)>, now: Time) -> Check {
    let worst = leads
        .into_iter()
        .max_by_key(|(_, lead)| lead.unsigned_abs());
    let Some((other, lead)) = worst else {
        let found = format!("it says {now}, and no other clock is in reach to compare it with");
        return Check::ok("clock", found);
    };
    let gap = Duration::from_millis(lead.unsigned_abs());
    let side = if lead > 0 { "behind" } else { "ahead of" };
    let found = format!("{:.1} s {side} that of {other}", gap.as_secs_f64());
    let advice = format!(
        "set both machines' clocks, for example with `timedatectl set-ntp true`; members that \
         are over {} s apart refuse each other",
        CLOCK_TOLERANCE.as_secs()
    );
    if gap > CLOCK_TOLERANCE {
        Check::failed("clock", found, advice)
    } else if gap > NOTABLE_SKEW {
        Check::warning("clock", found, advice)
    } else {
        Check::ok("clock", format_args!("agrees with that of {other}"))
    }
}

/// The failed clock check that a peer's refusal amounts to, if that is what it was about.
pub fn clock_refusal(refusal: &str) -> Option<Check> {
    let (_, gap) = refusal.split_once("the clocks are ")?;
    let gap = gap.split_once("; ").map_or(gap, |(gap, _)| gap);
    Some(Check::failed(
        "clock",
        format_args!("the clocks are {gap}"),
        "set both machines' clocks, for example with `timedatectl set-ntp true`",
    ))
}

pub fn certificate(trust: &Trust, supernode: &Supernode, now: Time) -> Check {
    if let Err(error) = trust.supernode(supernode.key(), now) {
        return Check::of_message("certificates", CheckStatus::Failed, error);
    }
    match supernode.expiry_warning(now) {
        Some(warning) => Check::of_message("certificates", CheckStatus::Warning, warning),
        None => Check::ok(
            "certificates",
            format_args!(
                "{} is certified until {}",
                supernode.name, supernode.expires
            ),
        ),
    }
}

/// A supernode, with the addresses that it has signed for.
pub type Listed = (MemberName, Vec<String>);

pub fn in_service(trust: &Trust) -> impl Iterator<Item = &Arc<Supernode>> {
    trust
        .supernodes()
        .filter(|known| trust.dismissal(known.key()).is_none())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_is_judged_by_its_largest_gap() {
        let judge = |leads: &[i64]| {
            let named = leads.iter().map(|lead| ("sn@vu".parse().unwrap(), *lead));
            clock(named, Time::default())
        };
        assert_eq!(judge(&[]).status, CheckStatus::Ok);
        assert_eq!(judge(&[40, -900]).status, CheckStatus::Ok);
        assert_eq!(judge(&[40, -9000]).found, "9.0 s ahead of that of sn@vu");
        assert_eq!(judge(&[9000]).status, CheckStatus::Warning);
        assert_eq!(judge(&[1, i64::MIN]).status, CheckStatus::Failed);
    }

    #[test]
    fn a_refusal_over_clocks_is_recognised() {
        let refusal = Time::default().check_clock(Time::from_millis(90_000), "sn@vu");
        let refusal = refusal.unwrap_err().context("not attached").message;
        assert!(
            clock_refusal(&refusal)
                .unwrap()
                .found
                .contains("1m 30s apart")
        );
        assert!(clock_refusal("connection refused").is_none());
    }

    #[test]
    fn members_with_fewer_or_more_features_are_named() {
        let here = ReleaseInfo::current();
        let later = here.features().iter().map(String::as_str).chain(["more"]);
        let later = Arc::new(ReleaseInfo::new("9.0.0", later).unwrap());
        let others = [
            ("same@vu", here),
            ("old@vu", ReleaseInfo::first()),
            ("new@vu", &later),
        ];
        let others = others.map(|(name, release)| (name.parse().unwrap(), release.clone()));
        let found =
            |checks: Vec<Check>| Vec::from_iter(checks.into_iter().skip(1).map(|it| it.found));
        assert_eq!(found(releases([others[0].clone()], 0)), [""; 0]);
        assert_eq!(
            found(releases(others, 2)),
            [
                "some features are missing at old@vu (0.1.0)",
                "there are more features at new@vu (9.0.0)",
                "it has skipped 2 notices that it cannot read"
            ]
        );
    }

    #[test]
    fn a_disk_warns_before_it_fails() {
        let verdicts = [0, 100 << 20, 2 << 30].map(|free| room(Path::new("/"), free).status);
        assert_eq!(
            verdicts,
            [CheckStatus::Failed, CheckStatus::Warning, CheckStatus::Ok]
        );
    }
}
