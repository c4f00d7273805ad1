//! Which release each member runs.
//!
//! A supernode that meets a member signs a report of what it said, so that every operator can see
//! who needs upgrading. A report is hearsay: decisions read only what a node said when it attached.

use std::sync::Arc;
use std::time::Duration;

use phera_wire::{Key, ReleaseInfo, ReleaseReport, Result, Signed, Time};

use super::model::State;
use super::notice_log::{Slot, StoredNotice};
use super::signer::Signer;
use super::tables;

impl State {
    /// What a member is shown as running, if any supernode that makes reports has met it.
    pub(crate) fn release_of(&self, member: Key) -> Option<&Arc<ReleaseInfo>> {
        match self.nodes.get(member).filter(|node| node.is_attached()) {
            Some(node) => Some(&node.release),
            None => Some(&self.notices.release_report(member)?.1.release),
        }
    }

    /// Posts a report that `member` runs `release`, unless the log says so already.
    pub(crate) fn report_release(
        &mut self,
        member: Key,
        release: &Arc<ReleaseInfo>,
        signer: &Signer,
        now: Time,
    ) {
        let known = self.notices.release_report(member);
        let is_reported = known.is_some_and(|(reporter, known)| {
            known.release == *release && self.trust.supernode(reporter, now).is_ok()
        });
        if is_reported || !(self.is_member(member) || self.trust.supernode(member, now).is_ok()) {
            return;
        }
        // The newest report wins, and the last reporter's clock may be ahead of this one.
        let observed = known.map_or(now, |(_, known)| {
            now.max(known.observed + Duration::from_millis(1))
        });
        let report = signer.sign(&ReleaseReport::new(member, release.clone(), observed));
        if let Err(error) = self.learn_release_report(&report, now) {
            tracing::debug!("cannot report the release of {member}: {error}");
        }
    }

    /// Takes in a report, unless it is about an unknown key or a newer one is known. No node is
    /// told of it.
    pub(crate) fn learn_release_report(
        &mut self,
        signed: &Signed<ReleaseReport>,
        now: Time,
    ) -> Result<()> {
        let report = self.trust.verify_release_report(signed, now)?;
        let member = report.member;
        let is_known = self.notices.members_with(member).next().is_some()
            || self.trust.known_supernode(member).is_some();
        let known = self.notices.release_report(member);
        if is_known && known.is_none_or(|(_, known)| known.observed < report.observed) {
            self.journal.put(&tables::RELEASE_REPORTS, &member, signed);
            let stored = StoredNotice::Release(Box::new((signed.clone(), report)));
            self.notices
                .post(Slot::Release(member), stored, signed.size());
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use phera_wire::message::Cursor;
    use phera_wire::{Extent, Notice};

    use super::*;
    use crate::state::fixture::{TestNetwork, TestPeer, assert_refused};

    fn report(net: &mut TestNetwork, member: &TestPeer, release: &Arc<ReleaseInfo>) {
        net.state
            .report_release(member.key, release, &net.sn1.signer, net.now);
    }

    fn signed(
        by: &TestPeer,
        member: &TestPeer,
        release: &Arc<ReleaseInfo>,
        at: Time,
    ) -> Signed<ReleaseReport> {
        by.sign(&ReleaseReport::new(member.key, release.clone(), at))
    }

    #[test]
    fn a_release_is_reported_once_and_again_when_it_changes() {
        let mut net = TestNetwork::new();
        let (bob, stranger) = (net.enrol("bob@b", &[]), net.stranger("eve@b"));
        let start = net.state.notices().head().position;
        assert_eq!(net.state.release_of(bob.key), None);
        // The clock stands still, so only the bump makes each report newer than the last.
        for release in [
            ReleaseInfo::first(),
            ReleaseInfo::current(),
            ReleaseInfo::current(),
            ReleaseInfo::first(),
        ] {
            report(&mut net, &bob, release);
            report(&mut net, &stranger, release);
            assert_eq!(net.state.release_of(bob.key), Some(release));
        }
        assert_eq!(net.state.notices().head().position, start + 3);
    }

    #[test]
    fn only_a_supernodes_newest_report_on_a_known_key_counts() {
        let mut net = TestNetwork::new();
        let (bob, stranger, now) = (net.enrol("bob@b", &[]), net.stranger("eve@b"), net.now);
        let (old, new) = (ReleaseInfo::first(), ReleaseInfo::current());
        assert_refused(
            net.state
                .learn_release_report(&signed(&bob, &bob, new, now), now),
            "not a certified",
        );
        for (member, release, at) in [
            (&bob, new, now),
            (&bob, old, now - Duration::from_secs(1)),
            (&stranger, new, now),
        ] {
            net.state
                .learn_release_report(&signed(&net.sn2, member, release, at), now)
                .unwrap();
        }
        assert_eq!(
            [bob.key, stranger.key].map(|key| net.state.release_of(key)),
            [Some(new), None]
        );
    }

    #[test]
    fn reports_reach_only_supernodes_that_can_read_them_and_follow_their_member() {
        let mut net = TestNetwork::new();
        let alice = net.node("alice@a", &[], "");
        let start = net.state.notices().head();
        report(&mut net, &alice, ReleaseInfo::current());
        assert!(!net.heartbeat(&alice).unwrap().behind);
        assert_eq!(
            net.state
                .updates(alice.key, start, usize::MAX)
                .unwrap()
                .notices,
            []
        );
        let released = net.state.notices().page(start, |_| true);
        assert!(released.notices.is_empty() && !released.more);

        net.learn(Notice::Member(net.credential(&net.sn1, &alice, &[], 2)))
            .unwrap();
        let page = net
            .state
            .notices()
            .extensible_page(Cursor::default(), usize::MAX);
        assert_eq!(page.open().release_reports.len(), 1);
        assert_eq!(page.entries.last().unwrap().kind(), "release report");
    }

    #[test]
    fn a_report_does_not_change_what_an_attached_node_said() {
        let mut net = TestNetwork::new();
        let host = net.node("host@a", &[], "");
        net.go_back_to_first_release(&host);
        let flattering = signed(&net.sn2, &host, ReleaseInfo::current(), net.now);
        net.state
            .learn_release_report(&flattering, net.now)
            .unwrap();
        assert_eq!(net.state.release_of(host.key), Some(ReleaseInfo::first()));
    }

    #[test]
    fn reports_survive_a_restart_unless_their_signer_has_left() {
        let mut net = TestNetwork::new();
        let [alice, bob] = ["alice@a", "bob@b"].map(|name| net.node(name, &[], ""));
        report(&mut net, &alice, ReleaseInfo::current());
        let by_leaver = signed(&net.sn2, &bob, ReleaseInfo::current(), net.now);
        net.state.learn_release_report(&by_leaver, net.now).unwrap();
        net.learn(net.revocation(&net.root, &net.sn2, Extent::Retirement))
            .unwrap();
        net.reopen();
        let assumed = [&alice, &bob].map(|it| &net.state.nodes().get(it.key).unwrap().release);
        assert_eq!(assumed, [ReleaseInfo::current(), ReleaseInfo::first()]);
        assert_eq!(net.state.release_of(bob.key), None);
    }
}
