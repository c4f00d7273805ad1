//! A Markdown page, split into its prose and its examples.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::files_under;

pub(crate) struct Page {
    /// From the repository's root.
    pub(crate) path: String,
    pub(crate) prose: Vec<String>,
    pub(crate) blocks: Vec<Block>,
}

pub(crate) struct Block {
    pub(crate) line: usize,
    pub(crate) language: String,
    pub(crate) text: String,
    /// The line before it is `<!-- not run: WHY -->`.
    pub(crate) not_run: bool,
}

pub(crate) fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

impl Page {
    pub(crate) fn all() -> Vec<Self> {
        let root = repository();
        let files = files_under(&root.join("docs")).unwrap();
        let paths = files
            .iter()
            .map(|file| file.strip_prefix(&root).unwrap().to_str().unwrap());
        let pages = paths.filter(|path| path.ends_with(".md"));
        pages.chain(["README.md"]).map(Self::read).collect()
    }

    pub(crate) fn read(path: &str) -> Self {
        Self::parse(path, &fs::read_to_string(repository().join(path)).unwrap())
    }

    pub(crate) fn parse(path: &str, markdown: &str) -> Self {
        let (mut prose, mut blocks) = (Vec::<String>::new(), Vec::new());
        let mut lines = markdown.lines().zip(1..);
        let mut previous = "";
        while let Some((text, line)) = lines.next() {
            let not_run = previous.trim_start().starts_with("<!-- not run: ");
            let mut add = |language: &str, text| {
                blocks.push(Block {
                    line,
                    language: language.into(),
                    text,
                    not_run,
                });
            };
            if let Some(language) = text.trim_start().strip_prefix("```") {
                let inside = lines.by_ref().take_while(|(text, _)| text.trim() != "```");
                let inside = inside.map(|(text, _)| format!("{text}\n"));
                add(language, inside.collect());
            } else if previous.is_empty() && text.starts_with("    ") {
                // Markdown shows this as code too, so it must not escape the checks.
                add("", text.into());
            } else {
                prose.push(text.into());
            }
            previous = text;
        }
        Self {
            path: path.into(),
            prose,
            blocks,
        }
    }
}

impl Block {
    pub(crate) fn is_run(&self) -> bool {
        self.language == "sh" && !self.not_run
    }

    /// A policy or TOML example that starts with `# NAME.policy` or `# NAME.toml` is that file.
    pub(crate) fn file_name(&self) -> Option<&str> {
        let name = self.text.lines().next()?.strip_prefix("# ")?;
        let (_, extension) = name.rsplit_once('.')?;
        (extension == self.language && !name.contains(' ')).then_some(name)
    }
}
