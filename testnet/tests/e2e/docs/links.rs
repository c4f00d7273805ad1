//! Links between pages, and from the source to a page.

use std::fs;
use std::path::Path;

use super::page::{Page, repository};

/// What follows each `start` in the text, up to `end`.
fn between<'a>(text: &'a str, start: &'a str, end: char) -> impl Iterator<Item = &'a str> {
    let rests = text.split(start).skip(1);
    rests.filter_map(move |rest| rest.split(end).next())
}

/// The anchor that GitHub gives to a heading.
fn anchor(line: &str) -> Option<String> {
    let title = line.strip_prefix('#')?.trim_start_matches('#').trim();
    let title = title.to_lowercase().replace(' ', "-");
    let is_kept = |letter: &char| letter.is_alphanumeric() || "-_".contains(*letter);
    Some(title.chars().filter(is_kept).collect())
}

/// Whether `link`, which is relative to the root, names a file and any heading in it.
fn resolves(link: &str) -> bool {
    let (path, wanted) = link.split_once('#').unwrap_or((link, ""));
    let has_heading = || {
        let mut lines = Page::read(path).prose.into_iter();
        lines.any(|line| anchor(&line).as_deref() == Some(wanted))
    };
    repository().join(path).exists() && (wanted.is_empty() || has_heading())
}

#[test]
fn every_relative_link_and_anchor_resolves() {
    let mut links = Vec::new();
    for page in Page::all() {
        let prose = page.prose.join("\n");
        let targets = between(&prose, "](", ')').chain(between(&prose, "src=\"", '"'));
        for target in targets.filter(|target| !target.contains("://")) {
            let link = if target.starts_with('#') {
                format!("{}{target}", page.path)
            } else {
                let path = Path::new(&page.path).with_file_name(target);
                path.display().to_string()
            };
            links.push((page.path.clone(), link));
        }
    }
    assert!(!links.is_empty() && !resolves("README.md#no-such-heading"));
    links.retain(|(_, link)| !resolves(link));
    assert!(links.is_empty(), "{links:#?}");
}

#[test]
fn the_readme_lists_every_page() {
    let readme = Page::read("README.md").prose.join("\n");
    for Page { path, .. } in Page::all() {
        let is_listed = path == "README.md" || readme.contains(&format!("]({path})"));
        assert!(is_listed, "the README does not link to {path}");
    }
}

/// Adds each page that a file under `folder` names, with that file.
fn find_mentions(folder: &Path, mentions: &mut Vec<(String, String)>) {
    // Other people's files, generated ones, released state, and these tests' own examples.
    const SKIPPED: [&str; 6] = [
        ".git",
        "target",
        "node_modules",
        "corpus",
        "format-1",
        "docs",
    ];
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let path = entry.path();
        if SKIPPED.iter().any(|name| entry.file_name() == *name) {
            continue;
        }
        if entry.file_type().unwrap().is_dir() {
            find_mentions(&path, mentions);
            continue;
        }
        let text = fs::read_to_string(&path).unwrap_or_default();
        for rest in text.split("docs/").skip(1) {
            let ends_path = |letter: char| !letter.is_alphanumeric() && !"/-_.#".contains(letter);
            let name = rest.split(ends_path).next().unwrap().trim_end_matches('.');
            // Tests use `docs/` in the names of items too.
            if name.contains(".md") {
                mentions.push((path.display().to_string(), format!("docs/{name}")));
            }
        }
    }
}

#[test]
fn every_page_that_the_source_names_exists() {
    let mut mentions = Vec::new();
    find_mentions(&repository(), &mut mentions);
    assert!(!mentions.is_empty());
    mentions.retain(|(_, page)| !resolves(page));
    assert!(mentions.is_empty(), "{mentions:#?}");
}
