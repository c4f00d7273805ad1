//! The reports that join what several parts say: `status`, `doctor` and the metrics.

use phera_net::metrics::Exposition;
use phera_net::operating::doctor::{self, Check, CheckStatus, Diagnosis};
use phera_net::web::HttpListener;
use phera_wire::{Identity, ReleaseInfo, Result, TicketKind};

use super::parts::Daemon;
use crate::members::listing;
use crate::peers::checks;
use crate::reports::{self, Status};

impl Daemon {
    pub(crate) fn listener(&self) -> &HttpListener {
        &self.listener
    }

    pub(crate) fn check_in_service(&self) -> Result<()> {
        self.freshness.check_in_service()
    }

    pub(crate) fn has_caught_up(&self) -> bool {
        self.freshness.is_ready()
    }

    /// The text of a ticket with which a node joins through this supernode.
    pub(crate) fn node_ticket(&self, secret: &Identity) -> String {
        let state = self.state.read();
        reports::ticket(state.trust(), state.me(), TicketKind::Node, secret)
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let out_of_service = self.check_in_service().err().map(|error| error.message);
        let (state, now) = (self.state.read(), self.state.now());
        let supernodes = state.trust().active_supernodes(now);
        let expiring = supernodes.filter_map(|known| known.expiry_warning(now));
        let forks = state.forks(now).map(|(_, error)| error.message);
        out_of_service
            .into_iter()
            .chain(forks)
            .chain(expiring)
            .collect()
    }

    pub(super) fn status(&self) -> Status {
        let warnings = self.warnings();
        let state = self.state.read();
        let trust = state.trust();
        Status {
            member: self.state.name().clone(),
            network: trust
                .known_supernode(state.me())
                .map(|me| me.network.clone()),
            fingerprint: trust.network().to_string(),
            pid: std::process::id(),
            release: ReleaseInfo::current().version().into(),
            features: ReleaseInfo::current().features().clone(),
            addresses: trust.addresses(state.me()).to_vec(),
            nodes: state.nodes().live().count(),
            items: state.content().len(),
            items_under_repair: self.schedule.unsettled(),
            policy_version: trust.policy_version(),
            queries: self.router.arrivals(),
            supernodes: listing::supernodes(&state, &self.links, self.state.now()),
            warnings,
            links: self.listener.links(),
        }
    }

    pub(super) async fn diagnose(&self) -> Diagnosis {
        let listed = checks::to_dial(&self.state.read(), true);
        let (dialled, ledger) = tokio::join!(self.paths.check(listed), self.ledger.diagnose());
        let now = self.state.now();
        let mut found = vec![checks::clock(&self.links, now)];
        found.extend(dialled.checks);
        found.extend(checks::links_down(&self.links));
        found.extend(checks::certificates(&self.state.read(), now));
        found.push(ledger);
        if let Err(error) = self.freshness.check_in_touch(now) {
            found.push(Check::of_message("ledger", CheckStatus::Failed, error));
        }
        let forks = self.state.read().forks(now);
        found
            .extend(forks.map(|(name, error)| Check::of_message(name, CheckStatus::Failed, error)));
        found.extend(checks::releases(&self.peers, &self.state.read()));
        found.push(doctor::disk(self.home.dir()));
        found.into()
    }

    pub(crate) fn expose(&self, out: &mut Exposition) {
        self.router.measure(out);
        self.ledger.measure(out);
        self.replica.measure(out);

        let short = self.schedule.shortfalls();
        let help = "Items that it found short of replicas";
        out.gauge("items_short_of_replicas", help, short.len());
        let missing: usize = short.iter().map(|item| item.missing()).sum();
        out.gauge("replicas_missing", "The replicas that those lack", missing);

        let links = self.links.all();
        let up = links.iter().filter(|link| link.is_up()).count();
        let links = [("up", up), ("down", links.len() - up)];
        out.gauges("supernodes", "The other supernodes", "status", links);
        let state = self.state.read();
        out.gauge(
            "nodes",
            "Nodes attached to it",
            state.nodes().live().count(),
        );
        out.gauge("items", "Items that its nodes hold", state.content().len());
        let help = "The memory that folders' file names take";
        out.gauge("file_names_bytes", help, state.content().files().bytes());
        if let Some(me) = state.trust().known_supernode(state.me()) {
            let (help, expiry) = ("When its certificate expires", me.expires.millis() / 1000);
            out.gauge("certificate_expiry_timestamp_seconds", help, expiry);
        }
    }
}
