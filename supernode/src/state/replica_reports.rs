//! Telling the other supernodes which placed items the hosts here hold, so that they can name those
//! hosts in `unreached` while this one is down. A report names no supernode, so it stays true when
//! its host moves.

use phera_wire::{Error, ItemName, Key, ReplicaReport, Result, Signed};

use super::model::{Effect, State};
use super::nodes::NodeId;
use super::notice_log::{Slot, StoredNotice};
use super::signer::Signer;
use super::tables;

impl State {
    pub(super) fn is_reported_to_hold(&self, host: Key, item: &ItemName) -> bool {
        let report = self.notices.replica_report(host, item);
        report.is_some_and(|it| it.is_held)
    }

    /// Has every replica that a node has, or is reported to have, compared with the log.
    pub(super) fn check_replica_reports(&mut self, id: NodeId) {
        let host = self.nodes[id].key();
        let reported = self.notices.replica_reports(host).map(|it| it.item.clone());
        let held = self.nodes[id].items.iter();
        let held = held.filter_map(|item| Some(self.content.entry(item).kept.placed()?.name()));
        let items: Vec<_> = reported.chain(held.cloned()).collect();
        self.effects
            .extend(items.into_iter().map(|item| Effect::Holding(host, item)));
    }

    /// Posts whether a host that is live here holds an item, unless the log says so already.
    pub(crate) fn report_replica(&mut self, host: Key, item: ItemName, signer: &Signer) {
        if !self.nodes.get(host).is_some_and(|it| it.is_live()) {
            return;
        }
        let placed = self.notices.item(&item);
        let is_held = placed.is_some_and(|it| it.owner().key != host) && self.holds(host, &item);
        if is_held == self.is_reported_to_hold(host, &item) {
            return;
        }
        let known = self.notices.replica_report(host, &item);
        let serial = known.map_or(0, |it| it.serial.saturating_add(1));
        let report = signer.sign(&ReplicaReport::new(host, item, is_held, serial));
        if let Err(error) = self.learn_replica_report(&report) {
            tracing::debug!("cannot report a replica at {host}: {error}");
        }
    }

    /// Takes in a report, unless a newer one is known. A retired supernode's still count, since its
    /// hosts may not have been seen since.
    pub(crate) fn learn_replica_report(&mut self, signed: &Signed<ReplicaReport>) -> Result<()> {
        let reporter = self.trust.known_supernode(signed.signer());
        let reporter = reporter.ok_or_else(|| Error::denied("its signer is no supernode"))?;
        let report = signed.verify(reporter.key(), self.trust.network())?;
        let (host, item) = (report.host, report.item.clone());
        let known = self.notices.replica_report(host, &item);
        if known.is_some_and(|known| !report.replaces(known)) {
            return Ok(());
        }
        let slot = Slot::Replica(host, Some(item.clone()));
        let stored = StoredNotice::Replica(Box::new((signed.clone(), report)));
        self.notices.check_room(&slot, &stored, signed.size())?;
        self.notices.post(slot, stored, signed.size());
        self.journal
            .put(&tables::REPLICA_REPORTS, &(host, item.clone()), signed);
        if self.nodes.get(host).is_some_and(|it| it.is_live()) {
            self.effects.push(Effect::Holding(host, item));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use phera_wire::message::Holding;

    use super::*;
    use crate::state::fixture::{TestNetwork, assert_refused};

    const OPEN: &str = "access { permit get } placement { permit }";

    fn post_reports(net: &mut TestNetwork) {
        for effect in net.state.take_effects() {
            if let Effect::Holding(host, item) = effect {
                net.state.report_replica(host, item, &net.sn1.signer);
            }
        }
    }

    fn item() -> ItemName {
        "alice@a/x".parse().unwrap()
    }

    #[test]
    fn a_replica_is_reported_when_it_comes_and_goes_and_an_owners_copy_never() {
        let mut net = TestNetwork::new();
        let [alice, host] = ["alice@a", "host@a"].map(|name| net.node(name, &[], ""));
        let holding = net.item(&alice, "x", 1, OPEN, 1);
        for holder in [&alice, &host] {
            net.hold(holder, &holding).unwrap();
        }
        post_reports(&mut net);
        let reported = |net: &TestNetwork| {
            [alice.key, host.key].map(|key| net.state.is_reported_to_hold(key, &item()))
        };
        assert_eq!(reported(&net), [false, true]);

        net.reopen();
        assert_eq!(reported(&net), [false, true]);
        net.attach(&host).unwrap();
        net.catch_up(&host);
        let head = net.state.notices().head();
        post_reports(&mut net);
        assert_eq!(net.state.notices().head(), head);

        let held = Vec::new();
        net.hold(&host, &Holding { held, ..holding }).unwrap();
        post_reports(&mut net);
        assert_eq!(reported(&net), [false, false]);
    }

    #[test]
    fn a_hosts_present_supernode_corrects_what_another_reported() {
        let mut net = TestNetwork::new();
        let host = net.enrol("host@a", &[]);
        let report = |serial| ReplicaReport::new(host.key, item(), true, serial);
        assert_refused(
            net.state.learn_replica_report(&host.sign(&report(7))),
            "no supernode",
        );
        for serial in [7, 9] {
            let signed = net.sn2.sign(&report(serial));
            net.state.learn_replica_report(&signed).unwrap();
            assert!(net.state.is_reported_to_hold(host.key, &item()));
            if serial == 7 {
                net.attach(&host).unwrap();
                net.catch_up(&host);
            }
            post_reports(&mut net);
            assert!(!net.state.is_reported_to_hold(host.key, &item()));
        }
    }
}
