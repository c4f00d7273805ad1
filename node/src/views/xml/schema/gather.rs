//! Collects the files of a schema from the disk.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::path::{Path, PathBuf};

use phera_wire::{Bundle, Error, Result};
use url::Url;

use super::catalog::Catalogs;
use super::files::{self, Directive, MAX_FILES, SchemaFile, resolve};
use super::missing::NOT_IN_BUNDLE;
use super::pack::{FoundFile, pack};
use crate::views::xml::tree::NodeId;

/// More than a bundle may hold, since annotations can be left out.
const MAX_READ_BYTES: usize = 32 << 20;

/// What to do when one namespace is imported from several files.
#[derive(Clone, Copy, PartialEq)]
enum Imports {
    /// Each may declare a part of it.
    All,
    /// They are copies, or versions, and only the first counts. This is what xmllint does.
    First,
}

/// Reads a schema and the local files that it refers to, into a bundle that passes `check`. An
/// import that leads nowhere is left for that to report, since it may not be needed.
pub(in crate::views) fn gather<T>(
    root: &Path,
    catalogs: &mut Catalogs,
    check: impl Fn(Bundle) -> Result<T>,
) -> Result<T> {
    let root = absolute(root).map_err(|error| unreadable(root.display(), &error))?;
    let mut attempt = |imports| {
        let gathering = Gathering::from(&root, imports, catalogs)?;
        check(pack(&root, &gathering.sources)?).map_err(|error| {
            let is_blamed =
                |it: &String| error.message.contains(&format!("`{it}` {NOT_IN_BUNDLE}"));
            let cause = gathering.unreadable.into_iter().find(|it| is_blamed(&it.0));
            cause.map_or(error, |it| it.1)
        })
    };
    attempt(Imports::All).or_else(|of_all| {
        attempt(Imports::First).map_err(|of_first| match of_all.message.contains("Duplicate") {
            true => of_first,
            false => of_all,
        })
    })
}

struct Gathering<'a> {
    imports: Imports,
    catalogs: &'a mut Catalogs,
    /// By absolute path.
    sources: BTreeMap<String, FoundFile>,
    /// The first file of each namespace.
    first: HashMap<String, String>,
    /// Each import that led to no file: where it is, and its namespace.
    unmet: Vec<(String, NodeId, String)>,
    /// The locations that named a file which could not be read, and why.
    unreadable: Vec<(String, Error)>,
    room: usize,
}

impl<'a> Gathering<'a> {
    fn from(root: &str, imports: Imports, catalogs: &'a mut Catalogs) -> Result<Self> {
        let mut gathering = Self {
            imports,
            catalogs,
            sources: BTreeMap::new(),
            first: HashMap::new(),
            unmet: Vec::new(),
            unreadable: Vec::new(),
            room: MAX_READ_BYTES,
        };
        let bytes = gathering
            .read(root)
            .map_err(|error| unreadable(root, &error))?;
        gathering.visit(root, bytes, true)?;
        // Otherwise a built-in schema could be loaded first, and clash with the file.
        for (path, id, namespace) in gathering.unmet.iter().filter(|_| imports == Imports::First) {
            if let Some((first, source)) = gathering
                .first
                .get(namespace)
                .zip(gathering.sources.get_mut(path))
            {
                source.links.insert(*id, first.clone());
            }
        }
        Ok(gathering)
    }

    /// Goes depth first, as validators do. It recurses once for each file at most.
    fn visit(&mut self, path: &str, bytes: Vec<u8>, starts_namespace: bool) -> Result<()> {
        if bytes.len() > self.room || self.sources.len() == MAX_FILES {
            return Err(files::too_many());
        }
        self.room -= bytes.len();
        let file = SchemaFile::parse(&bytes).map_err(|error| error.context(path))?;
        if starts_namespace {
            let namespace = file.namespace().unwrap_or("").to_owned();
            self.first.entry(namespace).or_insert(path.to_owned());
        }
        let directives: Vec<_> = file.directives().collect();
        let links = BTreeMap::new();
        self.sources
            .insert(path.to_owned(), FoundFile { bytes, file, links });
        for directive in directives {
            let target = self.follow(path, &directive)?;
            if let Some((target, source)) = target.zip(self.sources.get_mut(path)) {
                source.links.insert(directive.element, target);
            }
        }
        Ok(())
    }

    fn follow(&mut self, from: &str, directive: &Directive) -> Result<Option<String>> {
        let known = directive
            .imported
            .as_ref()
            .and_then(|it| self.first.get(it));
        if self.imports == Imports::First && known.is_some() {
            return Ok(known.cloned());
        }
        let location = directive.location.as_deref().unwrap_or("");
        if let Some(target) = self.locate(from, location) {
            if self.sources.contains_key(&target) {
                return Ok(Some(target));
            }
            match self.read(&target) {
                Ok(bytes) => {
                    self.visit(&target, bytes, directive.imported.is_some())?;
                    return Ok(Some(target));
                }
                Err(error) => {
                    let what = format!("{target}, which {from} refers to as `{location}`");
                    self.unreadable
                        .push((location.to_owned(), unreadable(what, &error)));
                }
            }
        }
        let unmet = |namespace| (from.to_owned(), directive.element, namespace);
        self.unmet.extend(directive.imported.clone().map(unmet));
        Ok(None)
    }

    /// A file that exists comes before the catalogs, as in xmllint.
    fn locate(&mut self, from: &str, location: &str) -> Option<String> {
        let location = Some(location.trim()).filter(|it| !it.is_empty())?;
        let local = match resolve(from, location) {
            Some((path, _)) => Some(path),
            None => file_named_by(location).and_then(|path| tidy(&path)),
        };
        if local.as_ref().is_some_and(|it| Path::new(it).exists()) {
            return local;
        }
        let listed = self.catalogs.resolve(location);
        let listed = listed.or_else(|| self.catalogs.resolve(local.as_ref()?));
        listed.and_then(|path| tidy(&path)).or(local)
    }

    fn read(&self, path: &str) -> io::Result<Vec<u8>> {
        files::read(Path::new(path), self.room)
    }
}

/// The file that an absolute path or a `file:` URL names.
fn file_named_by(location: &str) -> Option<PathBuf> {
    let top = Url::parse("file:///").ok()?;
    top.join(location).ok()?.to_file_path().ok()
}

/// So that a file has one path, however it was reached.
fn tidy(path: &Path) -> Option<String> {
    absolute(path).ok().or(path.to_str().map(str::to_owned))
}

/// A file's absolute path. If it is itself a link it is not followed, since its locations are
/// relative to the link's folder.
fn absolute(file: &Path) -> io::Result<String> {
    let file = std::path::absolute(file)?;
    let (folder, name) = file
        .parent()
        .zip(file.file_name())
        .ok_or(io::ErrorKind::IsADirectory)?;
    let path = folder
        .canonicalize()?
        .join(name)
        .into_os_string()
        .into_string();
    path.map_err(|_| io::Error::other("its path is not UTF-8"))
}

fn unreadable(what: impl std::fmt::Display, error: &io::Error) -> Error {
    Error::bad_input(format_args!("cannot read the schema {what}: {error}"))
}
