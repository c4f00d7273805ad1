//! Handing the supernode the file names of the folders held here whose owners want them found.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use phera_wire::listing::Kind;
use phera_wire::message::{
    DirectoryNames, FileNames, MAX_NAMES_A_PAGE, MAX_WANTED_NAMES, PAGE_BYTES, WantedNames,
    check_indexable,
};
use phera_wire::{BlobId, Error, ItemName, Manifest, Result};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep};

use super::parts::sound_index;
use crate::catalog::Inventory;
use crate::state::SharedState;
use crate::store::{FolderEntry, blocking};
use crate::uplink::Uplink;

/// A page closes at this size. The supernode indexes each in one go.
const NAME_PAGE_BYTES: usize = PAGE_BYTES / 4;
/// A folder's pages are all made before the first is sent.
const MAX_NAME_BYTES: usize = 64 << 20;
/// How often it asks unprompted, in case another host broke off while sending.
const ASK_INTERVAL: Duration = Duration::from_secs(15);
/// Names that were refused may fit once others have gone.
const REFUSAL_PAUSE: Duration = Duration::from_secs(600);

pub(crate) struct NameSender {
    state: Arc<SharedState>,
    inventory: Arc<Inventory>,
    uplink: Arc<Uplink>,
    /// When to try each refused version again. Holding the lock lets one folder be sent at a time.
    refused: Mutex<HashMap<BlobId, Instant>>,
}

impl NameSender {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        inventory: &Arc<Inventory>,
        uplink: &Arc<Uplink>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            inventory: inventory.clone(),
            uplink: uplink.clone(),
            refused: Mutex::default(),
        })
    }

    /// Sends what the supernode lacks, in each new session and whenever such a folder changes.
    pub(crate) async fn run(self: Arc<Self>) {
        let (mut changes, mut session) = (self.state.changes(), Weak::new());
        let (mut seen, mut has_any, mut is_due) = (0, false, true);
        loop {
            let is_news = {
                let holdings = &self.state.read().holdings;
                let after = std::mem::replace(&mut seen, holdings.last_change());
                let mut newest = holdings
                    .changed_after(after)
                    .filter_map(|it| it.item.latest());
                newest.any(|version| version.manifest.indexes_files())
            };
            has_any |= is_news;
            if has_any
                && (is_due || is_news)
                && let Err(error) = self.send_wanted().await
            {
                tracing::debug!("cannot send file names: {error}");
            }
            is_due = tokio::select! {
                _ = changes.changed() => false,
                () = sleep(ASK_INTERVAL) => true,
                next = self.uplink.session_after(&session) => {
                    session = next;
                    self.refused.lock().await.clear();
                    true
                }
            };
        }
    }

    async fn send_wanted(&self) -> Result<()> {
        let session = self.uplink.session().await?;
        self.uplink.announce_in(&session).await?;
        loop {
            let asking = WantedNames::default();
            let wanted = self.uplink.request_extended(&asking).await?;
            let wanted = wanted.unwrap_or_default();
            let (has_more, mut has_sent) = (wanted.len() >= MAX_WANTED_NAMES, false);
            for (item, blob) in wanted {
                match self.send_unless_refused(&item, blob).await {
                    Ok(was_taken) => has_sent |= was_taken,
                    Err(error) if error.is_transient() => return Err(error),
                    Err(error) => tracing::warn!("the files of {item} cannot be searched: {error}"),
                }
            }
            if !(has_more && has_sent) {
                return Ok(());
            }
        }
    }

    async fn send_unless_refused(&self, item: &ItemName, blob: BlobId) -> Result<bool> {
        let retry = self.refused.lock().await.get(&blob).copied();
        match retry.is_some_and(|retry| Instant::now() < retry) {
            true => Ok(false),
            false => self.send(item, blob).await,
        }
    }

    /// Returns once the supernode has a version's names, and says whether it took them from this
    /// call. Whatever it asks for, it gets only those that the owner's own manifest lets it have.
    pub(crate) async fn send(&self, item: &ItemName, blob: BlobId) -> Result<bool> {
        let mut refused = self.refused.lock().await;
        let Some(manifest) = self.indexed_version(item, blob) else {
            return Ok(false);
        };
        let outcome = self.send_pages(manifest).await;
        refused.retain(|_, retry| Instant::now() < *retry);
        if outcome.as_ref().is_err_and(|error| !error.is_transient()) {
            refused.insert(blob, Instant::now() + REFUSAL_PAUSE);
        }
        outcome
    }

    fn indexed_version(&self, item: &ItemName, blob: BlobId) -> Option<Manifest> {
        let state = self.state.read();
        let row = state.holdings.get(item)?;
        let newest = row.item.latest()?;
        let is_it = newest.blob == blob && row.has(newest) && newest.manifest.indexes_files();
        is_it.then(|| newest.manifest.clone())
    }

    async fn send_pages(&self, manifest: Manifest) -> Result<bool> {
        let (blob, folder) = (self.inventory.open_for_peer(&manifest)?, manifest.clone());
        let reading = blocking(move || Ok(pages(sound_index(&blob, &folder)?.top())));
        let pages =
            (reading.await?).map_err(|fault| self.inventory.on_fault(&manifest, fault))??;
        let last = pages.len() - 1;
        for (number, page) in pages.into_iter().enumerate() {
            let (item, blob) = (manifest.item.clone(), manifest.blob());
            let names = FileNames::new(item, blob, number as u32, number == last, page);
            if !self.uplink.require(&names, "search file names").await? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// A directory's files come before its subdirectories, and each in order of name. There is at least
/// one page.
fn pages(top: FolderEntry<'_>) -> Result<Vec<Vec<DirectoryNames>>> {
    let (mut pages, mut page) = (Vec::new(), Vec::<DirectoryNames>::new());
    let (mut files, mut on_page, mut bytes, mut earlier_bytes) = (0, 0, 0, 0);
    // Each directory waits with the length of its parent's path.
    let (mut path, mut pending) = (String::new(), vec![(None, top)]);
    while let Some((parent, directory)) = pending.pop() {
        if let Some(length) = parent {
            path.truncate(length);
            path.extend((length > 0).then_some('/'));
            path.push_str(&directory.name().to_string_lossy());
        }
        let mut children = Vec::from_iter(directory.children());
        children.sort_unstable_by_key(|it| it.name());
        let (folders, here): (Vec<_>, Vec<_>) = children
            .into_iter()
            .partition(|it| it.kind() == Kind::Folder);
        files += here.len();
        check_indexable(files)?;
        let mut open = None;
        for file in here {
            if on_page == MAX_NAMES_A_PAGE || bytes >= NAME_PAGE_BYTES {
                page.extend(open.take());
                pages.push(std::mem::take(&mut page));
                (on_page, bytes, earlier_bytes) = (0, 0, earlier_bytes + bytes);
                check_size(earlier_bytes)?;
            }
            let before = open.as_ref().map_or(0, DirectoryNames::size);
            let names = open.get_or_insert_with(|| DirectoryNames::new(path.clone()));
            names.add(&file.name().to_string_lossy());
            (on_page, bytes) = (on_page + 1, bytes + names.size() - before);
        }
        page.extend(open);
        pending.extend(folders.into_iter().rev().map(|it| (Some(path.len()), it)));
    }
    pages.push(page);
    Ok(pages)
}

fn check_size(bytes: usize) -> Result<()> {
    match bytes <= MAX_NAME_BYTES {
        true => Ok(()),
        false => Err(Error::bad_input(format_args!(
            "a folder's names can be searched only if they take at most {} MiB; split the folder",
            MAX_NAME_BYTES >> 20
        ))),
    }
}
