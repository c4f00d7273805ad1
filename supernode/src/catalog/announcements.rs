//! Taking in what a node holds, and giving a restored node back what it announced.

use std::collections::BTreeSet;
use std::sync::Arc;

use phera_wire::message::{
    Announce, Announced, Concern, FileNames, Holding, MAX_CONCERNED, Recall, RecallFormer,
    Recalled, Sequel,
};
use phera_wire::{Dossier, ItemName, Key, MemberName, Result, Version};

use crate::peers::{Broadcaster, Freshness};
use crate::state::SharedState;
use crate::state::content_manager::NamePage;

pub(crate) struct Announcements {
    state: Arc<SharedState>,
    freshness: Arc<Freshness>,
    broadcaster: Arc<Broadcaster>,
}

impl Announcements {
    pub(crate) fn new(
        state: Arc<SharedState>,
        freshness: Arc<Freshness>,
        broadcaster: Arc<Broadcaster>,
    ) -> Self {
        Self {
            state,
            freshness,
            broadcaster,
        }
    }

    /// For a node of the first release. Replies once the changes are durable, and in force at every
    /// host that they concern.
    pub(crate) async fn on_announce(&self, node: Key, announce: &Announce) -> Result<Announced> {
        let before = self.state.read().notices().head();
        let mut announced = self.on_announce_v2(node, announce)?;
        let is_news = self.state.read().notices().head() != before;
        let names = announce
            .holdings
            .iter()
            .map(|it| Ok(it.dossier.record.peek()?.into_item()));
        let mut items = names.collect::<Result<Vec<_>>>()?;
        items.retain(|_| is_news);
        // One command may wait on several announcements, so each reply also names those that an
        // earlier one did not reach.
        items.extend(
            self.state
                .update(|state, _| state.swap_undelivered(node, Vec::new())),
        );
        items.sort();
        items.dedup();
        for items in items.chunks(MAX_CONCERNED) {
            announced.unreached.extend(self.spread(node, items).await);
        }
        if !announced.unreached.is_empty() {
            items.truncate(MAX_CONCERNED);
            self.state
                .update(|state, _| state.swap_undelivered(node, items));
        }
        Ok(announced)
    }

    /// Replies once the changes are durable.
    pub(crate) fn on_announce_v2(&self, node: Key, announce: &Announce) -> Result<Announced> {
        self.state.read().nodes().attached(node)?;
        let network = self.state.read().trust().network();
        self.state.prepare_policies(|cache| {
            if let Some(signed) = &announce.policy
                && let Ok(own) = signed.verify(node, network)
            {
                cache.rules(&own.policy);
            }
            for holding in &announce.holdings {
                cache.prepare(&holding.dossier);
            }
        });
        let before = self.state.read().notices().head();
        let announced = tokio::task::block_in_place(|| {
            self.state
                .update(|state, now| state.announce(node, announce, now))
        })?;
        // The others must know of a new replica before its owner's next change, even if this one is
        // down by then.
        let is_replica = |it: &Holding| it.dossier.record.signer() != node;
        if announce.holdings.iter().any(is_replica) && self.state.read().notices().head() != before
        {
            self.broadcaster.tell_supernodes_in_background();
        }
        self.state.save().map(|()| announced)
    }

    /// Indexes a page of file names with no lock held. Returns whether they were wanted.
    pub(crate) fn on_file_names(&self, node: Key, names: &FileNames) -> Result<bool> {
        tokio::task::block_in_place(|| {
            let page = NamePage::new(&names.directories)?;
            self.state
                .update(|state, _| state.take_names(node, names, page))
        })
    }

    /// Waits until those of `items` that are placed, and that this node owns or has written to, are in
    /// force at their hosts. Returns the members that have not acknowledged them, but for their owners.
    pub(crate) async fn spread(&self, node: Key, items: &[ItemName]) -> Vec<MemberName> {
        let placed: Vec<_> = {
            let state = self.state.read();
            let is_writer = |version: &Version| {
                let mut names = state.notices().members_with(node).map(|it| it.name());
                names.any(|name| version.manifest.writer.as_ref() == Some(name))
            };
            let is_its_change = |name: &&ItemName| {
                let item = state.notices().item(name);
                item.is_some_and(|it| it.owner().key == node || it.versions().iter().any(is_writer))
            };
            items.iter().filter(is_its_change).cloned().collect()
        };
        if placed.is_empty() {
            return Vec::new();
        }
        let owners: BTreeSet<_> = placed.iter().map(|it| it.owner().clone()).collect();
        let mut unreached = self.broadcaster.spread(&Concern::HoldersOf(placed)).await;
        unreached.retain(|member| !owners.contains(member));
        unreached
    }

    pub(crate) async fn on_follow_up(&self, caller: Key, dossier: &Dossier) -> Result<Sequel> {
        self.freshness.caught_up().await;
        if self
            .state
            .read()
            .notices()
            .members_with(caller)
            .next()
            .is_some()
        {
            self.state.prepare_policies(|cache| cache.prepare(dossier));
        }
        self.state
            .update(|state, _| state.follow_up(caller, dossier))
    }

    pub(crate) async fn on_recall(&self, node: Key, recall: &Recall) -> Result<Recalled> {
        self.freshness.caught_up().await;
        self.state.read().recall(node, recall)
    }

    pub(crate) async fn on_recall_former(
        &self,
        heir: Key,
        call: &RecallFormer,
    ) -> Result<Vec<Dossier>> {
        self.freshness.caught_up().await;
        self.state.read().recall_former(heir, call)
    }
}
