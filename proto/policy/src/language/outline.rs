//! Cuts a policy file into its blocks, as their author wrote them.

use super::lexer::{Kind, Lexer};
use crate::block::Block;
use crate::policy::WHEN_ABSENT;
use crate::text::tidy;
use crate::xacml;

/// The text of each part of a file that loads.
#[derive(Clone, Debug, Default)]
pub struct Outline {
    /// The whole of a file in XACML, which is not cut up.
    xacml: Option<String>,
    blocks: Vec<(String, String)>,
    declarations: Vec<String>,
}

impl Outline {
    pub fn of(text: &str) -> Self {
        let (text, mut outline) = (tidy(text), Self::default());
        if xacml::is_xml(&text) {
            outline.xacml = Some(text.trim().to_owned());
            return outline;
        }
        let is_block = |word: &str| word == "view" || word.parse::<Block>().is_ok();
        let (mut lexer, mut previous) = (Lexer::new(&text), "");
        let (mut block, mut declared) = (None, None);
        while let Some(token) = lexer.next_token().ok().filter(|it| it.kind != Kind::End) {
            match block {
                // After a dot, it is the name of a mutable attribute.
                None if is_block(token.text) && previous != "." => {
                    outline.declare(declared.take().map(|(start, end)| &text[start..end]));
                    block = Some(token);
                }
                None => {
                    let start = declared.map_or(token.span.start, |(start, _)| start);
                    declared = Some((start, token.span.end));
                }
                Some(name) if token.text == "}" => {
                    let whole = &text[name.span.start..token.span.end];
                    outline.blocks.push((name.text.into(), whole.into()));
                    block = None;
                }
                Some(_) => {}
            }
            previous = token.text;
        }
        outline.declare(declared.map(|(start, end)| &text[start..end]));
        outline
    }

    /// The blocks that apply where nobody has written one.
    pub fn of_defaults() -> Self {
        Self::of(WHEN_ABSENT)
    }

    fn declare(&mut self, text: Option<&str>) {
        self.declarations.extend(text.map(String::from));
    }

    pub fn is_xacml(&self) -> bool {
        self.xacml.is_some()
    }

    /// The block of this name, which may be `view`. For XACML, it is the whole file.
    pub fn block(&self, name: &str) -> Option<&str> {
        let found = self.blocks.iter().find(|(written, _)| written == name);
        found
            .map(|(_, text)| text)
            .or(self.xacml.as_ref())
            .map(String::as_str)
    }

    /// What stands outside blocks, such as `terms` and `mutable`.
    pub fn declarations(&self) -> &[String] {
        &self.declarations
    }
}
