//! The state as the running parts share it: behind a lock, with a clock and a database.

use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use phera_net::Clock;
use phera_net::db::{Batch, Db};
use phera_wire::{Error, Key, MemberName, PolicyCache, Result, Time};
use tokio::sync::Notify;

use super::model::{Effect, State};

/// Carries an [`Effect`] to the part that it concerns.
pub(crate) trait EffectHandler: Send + Sync + 'static {
    /// Runs under the state's write lock, so that nobody sees a change without its effect. It must
    /// not block, and must use only the `state` that it is given.
    fn handle(&self, effect: Effect, state: &mut State, now: Time);
}

pub(crate) struct SharedState {
    me: Key,
    name: MemberName,
    clock: Clock,
    state: RwLock<State>,
    db: Db,
    /// Changes that are in force but not yet on disk. Holding the lock keeps commits in order.
    unsaved: Mutex<Batch>,
    effects: Box<dyn EffectHandler>,
    new_notices: Notify,
}

impl SharedState {
    pub(crate) fn new(
        state: State,
        name: MemberName,
        db: Db,
        clock: Clock,
        effects: impl EffectHandler,
    ) -> Self {
        Self {
            me: state.me,
            name,
            clock,
            state: RwLock::new(state),
            db,
            unsaved: Mutex::default(),
            effects: Box::new(effects),
            new_notices: Notify::new(),
        }
    }

    /// This supernode's key.
    pub(crate) fn me(&self) -> Key {
        self.me
    }

    pub(crate) fn name(&self) -> &MemberName {
        &self.name
    }

    /// The clock that dates every update. Parts read it here, so that they all agree.
    pub(crate) fn now(&self) -> Time {
        self.clock.now()
    }

    /// Never take a second guard while holding one: a writer that waits in between blocks both.
    pub(crate) fn read(&self) -> RwLockReadGuard<'_, State> {
        self.state.read()
    }

    /// Changes the state and carries out the effects. The change is in force at once, so that a
    /// full disk cannot hold back a revocation; call [`Self::save`] before acknowledging it.
    pub(crate) fn update<T>(&self, change: impl FnOnce(&mut State, Time) -> T) -> T {
        let (now, mut state) = (self.now(), self.state.write());
        let before = state.notices.head();
        let outcome = change(&mut state, now);
        for effect in state.take_effects() {
            self.effects.handle(effect, &mut state, now);
        }
        if state.notices.head() != before {
            self.new_notices.notify_one();
        }
        outcome
    }

    /// Resolves once an update has added to the notice log. It wakes one waiter.
    pub(crate) async fn notice_added(&self) {
        self.new_notices.notified().await;
    }

    /// Parses peers' policies into the cache with no lock held and no other task kept waiting,
    /// since a large one can take seconds.
    pub(crate) fn prepare_policies(&self, parse: impl FnOnce(&PolicyCache)) {
        let cache = self.read().trust.policy_cache();
        tokio::task::block_in_place(|| parse(&cache));
    }

    /// Makes every change so far durable. What cannot be written is kept for the next try.
    pub(crate) fn save(&self) -> Result<()> {
        tokio::task::block_in_place(|| self.commit())
    }

    /// Saves for the last time. It needs no runtime.
    pub(crate) fn close(&self) -> Result<()> {
        let saved = self.commit();
        self.db.close();
        saved
    }

    fn commit(&self) -> Result<()> {
        let mut unsaved = self.unsaved.lock();
        unsaved.extend(self.state.write().take_journal());
        self.db.commit(&unsaved).map_err(|error| {
            Error::unavailable(error).context(format_args!("supernode {}", self.name))
        })?;
        *unsaved = Batch::default();
        Ok(())
    }
}
