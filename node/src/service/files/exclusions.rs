//! What `--exclude` and `.pheraignore` leave out of a folder. This is the only user of `ignore`.

use std::fmt::Display;
use std::path::{Component, Path, PathBuf};

use ignore::Match;
use ignore::gitignore::{Gitignore, GitignoreBuilder};
use phera_net::read_file;
use phera_policy::{decode_text, nfc};
use phera_wire::{Error, Result};

pub(super) const IGNORE_FILE: &str = ".pheraignore";

/// Paths are relative to the top folder. The flags decide first, and then the nearest file.
pub(super) struct Exclusions {
    flags: Gitignore,
    /// The rules of the folders that the walk is in, each with its folder.
    files: Vec<(PathBuf, Gitignore)>,
}

impl Exclusions {
    pub(super) fn new(patterns: &[String], top: &Path) -> Result<Self> {
        // In a file, that character begins a comment.
        let literal = |it: &String| match it.starts_with('#') {
            true => format!("\\{it}"),
            false => it.clone(),
        };
        let lines = patterns
            .iter()
            .map(|it| (format!("--exclude {it}"), literal(it)));
        let flags = compile(lines)?;
        patterns
            .iter()
            .try_for_each(|it| check_not_a_shell_path(it, top))?;
        Ok(Self {
            flags,
            files: Vec::new(),
        })
    }

    /// Applies the `.pheraignore` at `file` to all that is in `folder`. One that cannot be read is an
    /// error, since it may name what must not go out.
    pub(super) fn read(&mut self, file: &Path, folder: &Path) -> Result<()> {
        let place = file.display();
        if !file.is_file() {
            return Err(Error::bad_input(format_args!(
                "{place} is not a file that can be read; mend it or remove it"
            )));
        }
        let text =
            decode_text(&read_file(file)?).map_err(|it| Error::bad_input(it).context(&place))?;
        let lines = text
            .lines()
            .zip(1..)
            .map(|(line, n)| (format!("{place}, line {n}"), line));
        self.files.push((folder.to_owned(), compile(lines)?));
        Ok(())
    }

    pub(super) fn leave(&mut self, folder: &Path) {
        self.files.pop_if(|(its_folder, _)| its_folder == folder);
    }

    pub(super) fn excludes(&self, path: &Path, is_folder: bool) -> bool {
        let files = self.files.iter().rev();
        let files =
            files.filter_map(|(folder, rules)| Some((rules, path.strip_prefix(folder).ok()?)));
        let mut verdicts = [(&self.flags, path)].into_iter().chain(files);
        let verdict = verdicts.find_map(|(rules, path)| judge(rules, path, is_folder));
        verdict.unwrap_or(false)
    }
}

fn compile(lines: impl Iterator<Item = (impl Display, impl AsRef<str>)>) -> Result<Gitignore> {
    let mut builder = GitignoreBuilder::new(".");
    builder.allow_unclosed_class(false);
    for (place, line) in lines {
        let added = builder.add_line(None, &anchored(&nfc(line.as_ref())));
        added.map_err(|error| {
            Error::bad_input(format_args!(
                "{place}: {error}; a backslash makes a character stand for itself"
            ))
        })?;
    }
    builder.build().map_err(Error::bad_input)
}

/// To git, `./raw` matches nothing. Its author means the `raw` that is right here.
fn anchored(line: &str) -> String {
    match line.split_once("./") {
        Some((sign @ ("" | "!"), rest)) => format!("{sign}/{rest}"),
        _ => line.into(),
    }
}

/// Names are compared however their accents are composed.
fn judge(rules: &Gitignore, path: &Path, is_folder: bool) -> Option<bool> {
    if rules.is_empty() {
        return None;
    }
    let composed = path.to_str().map(nfc);
    match rules.matched(composed.as_deref().map_or(path, Path::new), is_folder) {
        Match::None => None,
        verdict => Some(verdict.is_ignore()),
    }
}

/// A path as the shell sees it, such as `project/raw`, would exclude nothing as a pattern.
fn check_not_a_shell_path(pattern: &str, top: &Path) -> Result<()> {
    let typed = Path::new(pattern);
    let leads_to_top = |it: &&Path| it.canonicalize().is_ok_and(|it| it == top);
    let Some(prefix) = typed.ancestors().skip(1).find(leads_to_top) else {
        return Ok(());
    };
    let is_name = |part: &Component| matches!(part, Component::Normal(_));
    let as_pattern = PathBuf::from_iter(prefix.components().filter(is_name));
    let goes_up = prefix.components().any(|it| it == Component::ParentDir);
    match (
        goes_up || !top.join(as_pattern).exists(),
        typed.strip_prefix(prefix),
    ) {
        (true, Ok(inside)) => Err(Error::bad_input(format_args!(
            "--exclude {pattern} would leave nothing out, since a pattern starts at the folder that \
             is published; write --exclude '/{}'",
            inside.display()
        ))),
        _ => Ok(()),
    }
}

/// A warning for each flag that left nothing out, although something that is published is named
/// nearly so. One that is only there in case, as `.git` often is, draws none.
pub(super) fn near_misses(
    patterns: &[String],
    excluded: &[String],
    published: &[&Path],
) -> Vec<String> {
    let near_miss = |pattern: &String| {
        let rules = |ignore_case| {
            let mut builder = GitignoreBuilder::new(".");
            builder
                .case_insensitive(ignore_case)
                .ok()?
                .add_line(None, &anchored(pattern))
                .ok()?
                .build()
                .ok()
        };
        let (exact, loose) = (rules(false)?, rules(true)?);
        if pattern.starts_with('!')
            || excluded
                .iter()
                .any(|it| exact.matched(it, true).is_ignore())
        {
            return None;
        }
        let word = pattern.trim_matches('/');
        // Names that differ in a digit are a series, and not a slip.
        let is_word =
            word.len() >= 5 && !word.contains(|c: char| c.is_ascii_digit() || "*?[/".contains(c));
        let is_like = |part: &Path| {
            let name = part.file_name().unwrap_or_default().to_string_lossy();
            loose.matched(part, true).is_ignore() && !exact.matched(part, true).is_ignore()
                || is_word
                    && name.len().abs_diff(word.len()) <= 1
                    && strsim::damerau_levenshtein(&name, word) == 1
        };
        let like = published
            .iter()
            .find_map(|path| path.ancestors().find(|it| is_like(it)))?;
        Some(format!(
            "--exclude {pattern} matches nothing, and so {} is published",
            like.display()
        ))
    };
    patterns.iter().filter_map(near_miss).collect()
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn flags_decide_before_the_nearest_file_and_that_before_those_above() {
        let top = tempfile::tempdir().unwrap();
        let flags = ["!wanted.tmp", "#*", "./here", "caf\u{e9}/"].map(String::from);
        let mut rules = Exclusions::new(&flags, top.path()).unwrap();
        let utf16 = "\u{feff}*.tmp\r\n/top\r\n"
            .encode_utf16()
            .flat_map(u16::to_le_bytes);
        for (folder, text) in [
            ("", Vec::from_iter(utf16)),
            ("run", b"!keep.tmp\n/own".into()),
        ] {
            fs::write(top.path().join("rules"), text).unwrap();
            rules
                .read(&top.path().join("rules"), folder.as_ref())
                .unwrap();
        }
        let excluded = |rules: &Exclusions, path: &str| rules.excludes(path.as_ref(), false);
        for path in ["a.tmp", "run/a.tmp", "top", "run/own", "#draft#", "here"] {
            assert!(excluded(&rules, path), "{path}");
        }
        for path in [
            "run/keep.tmp",
            "run/top",
            "own",
            "wanted.tmp",
            "cafe\u{301}",
        ] {
            assert!(!excluded(&rules, path), "{path}");
        }
        assert!(rules.excludes("cafe\u{301}".as_ref(), true));
        rules.leave("run".as_ref());
        assert!(excluded(&rules, "run/keep.tmp"));
    }

    #[test]
    fn a_pattern_that_cannot_work_is_refused() {
        let top = tempfile::tempdir().unwrap();
        let top = top.path().canonicalize().unwrap();
        let refusal = |pattern: String| Exclusions::new(&[pattern], &top).err().unwrap().message;
        assert!(refusal(format!("{}/*/s", top.display())).contains("write --exclude '/*/s'"));
        assert!(refusal("[a-".into()).contains("--exclude [a-"));
        assert!(refusal(format!("{}/raw", top.display())).contains("write --exclude '/raw'"));
    }

    #[test]
    fn only_a_flag_that_misses_narrowly_draws_a_warning() {
        let published = ["secret/key", "scan.TMP", "batch1/a", "notes"].map(Path::new);
        let misses =
            |pattern: &str| near_misses(&[pattern.into()], &["a/nodes".into()], &published).len();
        assert_eq!(["secert", "Secret/", "*.tmp"].map(misses), [1; 3]);
        assert_eq!(
            [".git", "batch2", "nodes", "*.bak", "!secrets"].map(misses),
            [0; 5]
        );
    }
}
