//! Files that wait between two HTTP requests: an upload until it is published, and a download until
//! the browser saves it.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use phera_net::runtime::Tasks;
use phera_net::{Home, web};
use phera_wire::{Error, Result};
use tempfile::TempDir;

/// How long an upload waits to be published, and a download to be saved.
pub(super) const HELD_FOR: Duration = Duration::from_secs(600);

/// A place for one file or folder in a scratch folder, which is deleted once nothing uses it.
#[derive(Clone)]
pub(super) struct HeldFile {
    folder: Arc<TempDir>,
    /// What to save a download as. An upload has none, and is never handed out.
    pub(super) download_name: Option<String>,
}

impl HeldFile {
    pub(super) fn path(&self) -> PathBuf {
        self.folder.path().join("content")
    }

    /// Has an error name what is in an uploaded folder by its path there.
    pub(super) fn as_the_user_knows(&self, error: Error) -> Error {
        let path = self.path();
        let inside = format!("{}/", path.canonicalize().unwrap_or(path).display());
        Error::new(error.kind, error.message.replace(&inside, ""))
    }
}

#[derive(Clone)]
pub(super) struct HeldFiles {
    /// By ids that cannot be guessed.
    files: Arc<Mutex<HashMap<String, HeldFile>>>,
    home: Home,
    tasks: Tasks,
}

impl HeldFiles {
    pub(super) fn new(home: Home, tasks: Tasks) -> Self {
        Self {
            files: Arc::default(),
            home,
            tasks,
        }
    }

    pub(super) fn new_file(&self) -> Result<HeldFile> {
        Ok(HeldFile {
            folder: Arc::new(self.home.scratch()?),
            download_name: None,
        })
    }

    /// Holds the file for a while, and returns its id.
    pub(super) fn hold(&self, file: HeldFile) -> String {
        let id = web::secret();
        self.files.lock().insert(id.clone(), file);
        let (held, expired) = (self.clone(), id.clone());
        self.tasks.spawn("expire a held file", async move {
            tokio::time::sleep(HELD_FOR).await;
            held.discard(&expired);
        });
        id
    }

    pub(super) fn find(&self, id: &str) -> Option<HeldFile> {
        self.files.lock().get(id).cloned()
    }

    pub(super) fn discard(&self, id: &str) {
        let file = self.files.lock().remove(id);
        tokio::task::block_in_place(|| drop(file));
    }
}
