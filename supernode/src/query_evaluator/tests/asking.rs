//! Putting a question to the test network's supernode.

use std::time::Duration;

use phera_wire::message::{Answer, Inquiry, Query, Question};
use phera_wire::{Result, random_bytes};

use crate::query_evaluator::admission::admit;
use crate::query_evaluator::answer::answer;
use crate::query_evaluator::locate::{Granter, PendingOp};
use crate::state::fixture::{TestNetwork, TestPeer};

pub(super) const GRANT_LIFE: Duration = Duration::from_secs(60);
pub(super) const OPEN: &str = "access { permit get }";

pub(super) fn query(net: &TestNetwork, question: Question) -> Query {
    Query {
        nonce: random_bytes(),
        via: net.sn1.key,
        asked: net.now,
        sources: None,
        acting: Default::default(),
        question,
    }
}

pub(super) fn inquiry(net: &TestNetwork, asker: &TestPeer, query: &Query) -> Inquiry {
    let member = net.state.notices().member(&asker.name, asker.key);
    Inquiry {
        query: asker.sign(query),
        asker: member.map(|it| it.chain().clone()),
    }
}

pub(super) fn ask(
    net: &TestNetwork,
    asker: &TestPeer,
    query: &Query,
) -> Result<(Answer, Vec<PendingOp>)> {
    let admitted = admit(&net.state, &inquiry(net, asker, query), net.now)?;
    let granter = Granter {
        use_id: phera_wire::UseId::random(),
        signer: &net.sn1.signer,
        grant_life: GRANT_LIFE,
        query: admitted.id,
    };
    answer(&net.state, &admitted, &granter, net.now)
}
