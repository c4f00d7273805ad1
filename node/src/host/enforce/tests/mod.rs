//! Each refusal, beside the request that it would have permitted.

mod grants;
mod hosting;
mod offline;
mod requirements;
mod views;
mod writing;

use std::time::Duration;

use phera_wire::message::Fetch;
use phera_wire::{Grant, GrantAction, ItemRecord, Leg, PolicyVersions, Resources, Result, Time};

use super::enforcer::Enforcer;
use super::pass::Pass;
use super::reading::Allowed;
use crate::state::fixture::{NOW, SIZE, TestNode, Who, item_name, record};
use crate::uplink::Grantor;

const GRANT_LIFE: Duration = Duration::from_secs(60);
const FOR_BOB: &str = r#"access { permit get when subject.name == "bob" }"#;
const LEG: Leg = Leg {
    usage: [1; 16],
    id: [2; 16],
    bytes: SIZE,
};

/// A host and its circumstances, which each test changes in one way.
struct Scene {
    node: TestNode,
    recheck: bool,
    serves_offline: bool,
    resources: Resources,
    lead_millis: i64,
    now: Time,
}

impl Scene {
    /// The host holds nothing, and would host anything.
    fn empty() -> Self {
        let node = TestNode::new(Who::Host);
        node.set_policy("hosting { permit }");
        Self {
            node,
            recheck: true,
            serves_offline: false,
            resources: Resources {
                free: 10 * SIZE,
                capacity: 10 * SIZE,
                used: 0,
            },
            lead_millis: 0,
            now: NOW,
        }
    }

    /// The host has version 1 of Alice's item, at revision 5.
    fn hosting(policy: &str) -> Self {
        Self::with(&record(Who::Alice, 5, &[1], policy))
    }

    fn with(record: &ItemRecord) -> Self {
        let scene = Self::empty();
        scene.node.hold(record);
        scene
    }

    fn enforce<T>(&self, decide: impl FnOnce(&Enforcer<'_>) -> T) -> T {
        decide(&Enforcer {
            state: &self.node.state.read(),
            recheck: self.recheck,
            serves_offline: self.serves_offline,
            resources: self.resources,
            now: self.now,
        })
    }

    fn grantor(&self) -> Grantor {
        Grantor {
            key: Who::Supernode.key(),
            lead_millis: self.lead_millis,
        }
    }

    /// What an honest supernode would grant now, if the policies let it.
    fn grant(&self, subject: Who, action: GrantAction) -> Grant {
        let state = self.node.state.read();
        Grant {
            id: [0; 16],
            subject: subject.key(),
            acting: Default::default(),
            borrower: None,
            action,
            item: item_name(),
            version: 1,
            veil: None,
            host: Who::Host.key(),
            policies: PolicyVersions {
                item: state.item(&item_name()).map_or(5, |item| item.revision()),
                host: state.policy.claim.version,
                subject: 0,
                network: state.trust.stamp_for(None),
            },
            leg: None,
            began: NOW,
            issued: NOW,
            expires: NOW + GRANT_LIFE,
        }
    }

    fn admit(&self, peer: Who, fetch: &Fetch, earlier: Option<&Pass>) -> Result<Pass> {
        self.enforce(|it| it.admit(Some(self.grantor()), peer.key(), fetch, earlier))
    }

    fn check(&self, pass: &Pass) -> Result<Allowed> {
        self.enforce(|it| it.check(pass))
    }

    fn present(&self, peer: Who, grant: &Grant) -> Result<Allowed> {
        self.check(&self.admit(peer, &fetch(peer, grant), None)?)
    }

    /// A get with a grant, whether or not the supernode should have given one.
    fn get(&self, reader: Who) -> Result<Allowed> {
        self.present(reader, &self.grant(reader, GrantAction::Get))
    }

    /// The pass of a get of Bob's that has begun.
    fn running(&self) -> Pass {
        let request = fetch(Who::Bob, &self.grant(Who::Bob, GrantAction::Get));
        let pass = self.admit(Who::Bob, &request, None).unwrap();
        assert!(self.check(&pass).is_ok());
        pass
    }
}

fn fetch(peer: Who, grant: &Grant) -> Fetch {
    Fetch {
        grant: Who::Supernode.sign(grant),
        passport: peer.chain(),
        as_host: None,
    }
}
