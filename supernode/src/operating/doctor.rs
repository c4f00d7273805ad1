//! What `doctor` checks on a supernode.

use phera_net::Home;
use phera_net::operating::doctor::{self, Check, Diagnosis, Listed, Verdict};
use phera_net::terminal::count;
use phera_wire::{Result, Time};

use crate::commands::Command;
use crate::daemon::Daemon;
use crate::peers::Status;
use crate::state::State;
use crate::store;

pub(super) fn diagnose(home: &Home) -> Result<Diagnosis> {
    doctor::diagnose(home, Command::Doctor, async |db, settings| {
        let now = settings.clock().now();
        let state = store::load(db, home.identity()?.key(), now)?;
        let mut checks = vec![doctor::clock([], now)];
        checks.extend(doctor::reachability(supernodes(&state, false)).await);
        checks.extend(certificates(&state, now));
        checks.push(doctor::disk(home.dir()));
        Ok(checks)
    })
}

impl Daemon {
    pub(crate) async fn diagnose(&self) -> Diagnosis {
        let listed = supernodes(&self.state(), true);
        let (dialled, ledger) = tokio::join!(doctor::reachability(listed), self.ledger_health());
        let (now, links) = (self.now(), self.peers.all());
        let causes = links.iter().filter_map(|link| match link.status() {
            Status::Down { cause, .. } => Some((link, cause)),
            Status::Up => None,
        });
        let causes: Vec<_> = causes.collect();
        let refusal = causes
            .iter()
            .find_map(|(_, cause)| doctor::clock_refusal(cause));
        let leads = links.iter().filter(|link| link.is_up());
        let leads = leads.map(|link| (link.name.clone(), link.lead_millis()));
        let mut checks = vec![refusal.unwrap_or_else(|| doctor::clock(leads, now))];
        checks.extend(dialled);
        checks.extend(causes.iter().map(|(link, cause)| {
            Check::warning(
                "supernodes",
                format_args!(
                    "{} is down, so every search is incomplete: {cause}",
                    link.name
                ),
                "have its operator run `phera-supernode doctor`, or retire it",
            )
        }));
        checks.extend(certificates(&self.state(), now));
        checks.push(match ledger.map(|health| health.voters.len()) {
            Ok(voters) if voters.is_multiple_of(2) => Check::warning(
                "ledger",
                format_args!("its {voters} voters survive no more losses than one fewer would"),
                "use one, three or five, with `phera-supernode certify NAME --voter`",
            ),
            Ok(voters) => Check::ok(
                "ledger",
                format_args!("it answers, with {}", count(voters, "voter")),
            ),
            Err(_) => Check::failed(
                "ledger",
                "no majority of its voters answers, so whatever needs a quota or a wall is refused",
                "start the voters that are down, or restore the links to them",
            ),
        });
        if let Err(error) = self.check_in_touch(now) {
            checks.push(Check::of_message("ledger", Verdict::Failed, error));
        }
        checks.push(doctor::disk(self.home.dir()));
        checks.into()
    }
}

/// Dialling itself shows whether the addresses that it gives out lead anywhere.
fn supernodes(state: &State, with_itself: bool) -> Vec<Listed> {
    let dialled = doctor::in_service(&state.trust);
    let dialled = dialled.filter(|known| with_itself || known.key() != state.me);
    let listed = |key| state.trust.addresses(key).to_vec();
    dialled
        .map(|known| (known.name.clone(), listed(known.key())))
        .collect()
}

fn certificates(state: &State, now: Time) -> Vec<Check> {
    let trust = &state.trust;
    let relevant = trust
        .supernodes()
        .filter(|known| known.key() == state.me || trust.dismissal(known.key()).is_none());
    relevant
        .map(|known| doctor::certificate(trust, known, now))
        .collect()
}
