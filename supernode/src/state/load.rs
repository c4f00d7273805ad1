//! Reading the state back from the database.

use phera_net::db::Db;
use phera_wire::{Error, Key, Result, Time};

use super::Effect;
use super::model::{NodeLimits, State};
use super::tables;

/// Rebuilds the state, checking every signature again. All nodes start as absent.
pub(crate) fn load(db: &Db, me: Key, limits: NodeLimits, now: Time) -> Result<State> {
    let mut state = State::new(db.require(&tables::ROOT)?, me, limits);
    state.policy_floor = db.get(&tables::POLICY_FLOOR, &())?.unwrap_or(0);
    state.restored_alone = db.get(&tables::RESTORED_ALONE, &())?;
    db.scan(&tables::FIRST_SEEN, |key, seen| {
        state.first_seen.insert(key, seen);
        Ok(())
    })?;
    db.scan(&tables::TRAIL_STARTS, |key, start| {
        state.trail_starts.insert(key, start);
        Ok(())
    })?;
    let saved = state.first_seen.len();
    // Rows come in the order of `Slot`'s variants, so each notice follows those that it needs.
    db.scan(&tables::NOTICES, |_, notice| {
        state.learn(&notice, now)?;
        // The row is on disk already, and a second copy of every row would double the memory.
        state.take_journal();
        Ok(())
    })?;
    db.scan(&tables::RELEASE_REPORTS, |_, report| {
        // Its signer may have left the network since. The member is then reported on afresh.
        let _ = state.learn_release_report(&report, now);
        Ok(())
    })?;
    db.scan(&tables::SUCCESSIONS, |_, signed| {
        // Its signer is a member again if a narrowed certificate has since been widened.
        let _ = state.learn_succession(&signed);
        Ok(())
    })?;
    db.scan(&tables::REPLICA_REPORTS, |_, report| {
        state.learn_replica_report(&report)?;
        state.take_journal();
        Ok(())
    })?;
    db.scan(&tables::INVITATIONS, |ticket, invitation| {
        state.invitations.insert(ticket, invitation);
        Ok(())
    })?;
    db.scan(&tables::NODES, |_, stored| {
        let id = state.add_node(state.trust.verify_chain(&stored.chain)?, now);
        state.nodes[id].announced = stored.announced;
        // What it had read is not saved, so it counts as having read nothing.
        state.mark_unread(id);
        Ok(())
    })?;
    db.scan(&tables::NODE_POLICIES, |key, policy| {
        match state.nodes.id(key) {
            Some(id) => state.set_node_policy(id, &policy, now)?,
            None => state.former_policies.extend([(key, policy)]),
        }
        Ok(())
    })?;
    db.scan(&tables::ITEMS, |_, dossier| {
        let item = match state.notices.item(&dossier.record.peek()?.into_item()) {
            Some(posted) => posted.clone(),
            None => state.trust.verify_item(&dossier)?,
        };
        state.index_item(&item);
        state.take_journal();
        Ok(())
    })?;
    db.scan(&tables::HOLDINGS, |(key, name), held| {
        let item = state.content.id(&name);
        let item = item.ok_or_else(|| Error::failed(format_args!("{name} has no record")))?;
        state.add_holding(state.nodes.require(key)?, item, &held);
        Ok(())
    })?;
    state.take_journal();
    if state.first_seen.len() > saved {
        // These keys are not new, so the end of the trail is not where their part of it starts.
        state
            .effects
            .retain(|it| !matches!(it, Effect::NameReused(_)));
        for (key, seen) in &state.first_seen {
            state.journal.put(&tables::FIRST_SEEN, key, seen);
        }
    }
    Ok(state)
}
