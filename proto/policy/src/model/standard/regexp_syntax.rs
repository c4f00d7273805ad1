//! Rewrites a regular expression of XML Schema and XPath in the syntax of `regex-syntax`.
//!
//! The two look alike, but differ in what `.`, `\s` and `\w` match, in how classes are
//! subtracted, and in which characters are special inside a class.

use std::collections::HashMap;
use std::sync::LazyLock;

use unicode_blocks::{UnicodeBlock, find_unicode_block};

const MAX_PATTERN_BYTES: usize = 64 << 10;

const SPACE: &str = r"\x20\t\n\r";
const NOT_WORD: &str = r"\p{P}\p{Z}\p{C}";
const NAME_START: &str = r":A-Z_a-z\xC0-\xD6\xD8-\xF6\xF8-\u02FF\u0370-\u037D\u037F-\u1FFF\u200C\u200D\u2070-\u218F\u2C00-\u2FEF\u3001-\uD7FF\uF900-\uFDCF\uFDF0-\uFFFD\x{10000}-\x{EFFFF}";
const NAME_REST: &str = r"\-.0-9\xB7\u0300-\u036F\u203F\u2040";

/// The error says what is wrong. Faults that both syntaxes share are left to the parser.
pub(super) fn translate(pattern: &str) -> Result<String, String> {
    if pattern.len() > MAX_PATTERN_BYTES {
        return Err(format!("it is longer than {MAX_PATTERN_BYTES} bytes"));
    }
    let mut translator = Translator {
        rest: pattern,
        output: String::new(),
    };
    while let Some(character) = translator.next() {
        translator.outside_class(character)?;
    }
    Ok(translator.output)
}

struct Translator<'a> {
    rest: &'a str,
    output: String,
}

impl Translator<'_> {
    fn next(&mut self) -> Option<char> {
        let character = self.rest.chars().next()?;
        self.rest = &self.rest[character.len_utf8()..];
        Some(character)
    }

    fn take(&mut self, expected: &str) -> bool {
        let rest = self.rest.strip_prefix(expected);
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }

    fn outside_class(&mut self, character: char) -> Result<(), String> {
        match character {
            '\\' => self.escape()?,
            '[' => self.class()?,
            '.' => self.output += r"[^\n\r]",
            '(' if self.take("?:") || !self.rest.starts_with('?') => self.output += "(?:",
            '(' => return Err("flags and look-around, `(?`, are not part of XML Schema".into()),
            _ => self.output.push(character),
        }
        Ok(())
    }

    /// `[^a-z-[aeiou]]` becomes `[[^a-z]--[[aeiou]]]`: negation binds tighter than subtraction.
    fn class(&mut self) -> Result<(), String> {
        let mut depth = 0;
        loop {
            depth += 1;
            let opening = if self.take("^") { "[[^" } else { "[[" };
            self.output += opening;
            self.class_members()?;
            self.output.push(']');
            if !self.take("-[") {
                break;
            }
            self.output += "--";
        }
        for _ in 0..depth {
            if !self.take("]") {
                return Err("a subtraction must come last in its class".into());
            }
            self.output.push(']');
        }
        Ok(())
    }

    fn class_members(&mut self) -> Result<(), String> {
        let is_end = |rest: &str| rest.starts_with(']') || rest.starts_with("-[");
        if is_end(self.rest) {
            return Err("a character class is empty".into());
        }
        while !is_end(self.rest) {
            self.class_member()?;
            let is_single = !self.output.ends_with(']') || self.output.ends_with(r"\]");
            if is_single && !is_end(self.rest) && !self.rest.starts_with("-]") && self.take("-") {
                self.output.push('-');
                self.class_member()?;
            }
        }
        Ok(())
    }

    fn class_member(&mut self) -> Result<(), String> {
        match self.next().ok_or("a `[` is never closed")? {
            '\\' => self.escape()?,
            '[' => return Err(r"inside a class, `[` must be written `\[`".into()),
            character => self.literal(character),
        }
        Ok(())
    }

    fn literal(&mut self, character: char) {
        regex_syntax::escape_into(character.encode_utf8(&mut [0; 4]), &mut self.output);
    }

    fn escape(&mut self) -> Result<(), String> {
        let letter = self.next().ok_or(r"it ends in a lone `\`")?;
        let (members, is_complement) = match letter {
            'n' | 'r' | 't' => {
                self.output.extend(['\\', letter]);
                return Ok(());
            }
            'd' | 'D' => (r"\p{Nd}".to_owned(), false),
            's' | 'S' => (SPACE.to_owned(), false),
            'w' | 'W' => (NOT_WORD.to_owned(), true),
            'i' | 'I' => (NAME_START.to_owned(), false),
            'c' | 'C' => (format!("{NAME_START}{NAME_REST}"), false),
            'p' | 'P' => (self.property()?, false),
            '1'..='9' => return Err(format!(r"the back-reference `\{letter}` is not supported")),
            _ if letter.is_alphanumeric() => {
                return Err(format!(r"`\{letter}` is not part of XML Schema"));
            }
            _ => {
                self.literal(letter);
                return Ok(());
            }
        };
        let is_negated = is_complement != letter.is_ascii_uppercase();
        self.output += &format!("[{}{members}]", if is_negated { "^" } else { "" });
        Ok(())
    }

    /// A Unicode category such as `{Lu}`, or a block such as `{IsGreek}`.
    fn property(&mut self) -> Result<String, String> {
        let (name, rest) = (self.rest.strip_prefix('{'))
            .and_then(|rest| rest.split_once('}'))
            .ok_or(r"`\p` needs a name in braces, as in `\p{Lu}`")?;
        self.rest = rest;
        match name.strip_prefix("Is").map(block) {
            Some(Some(block)) => Ok(format!(
                r"\x{{{:X}}}-\x{{{:X}}}",
                block.start(),
                block.end()
            )),
            None if name.len() <= 2 => Ok(format!(r"\p{{gc={name}}}")),
            _ => Err(format!("`{name}` is not a Unicode category or block")),
        }
    }
}

fn block(name: &str) -> Option<UnicodeBlock> {
    static BLOCKS: LazyLock<HashMap<String, UnicodeBlock>> = LazyLock::new(|| {
        // Every block starts at a multiple of sixteen.
        let starts = ('\0'..=char::MAX).step_by(16);
        starts
            .filter_map(|start| find_unicode_block(start).filter(|b| b.start() == start as u32))
            .map(|block| (block.name().replace(' ', ""), block))
            .collect()
    });
    // Unicode has renamed these since XML Schema listed them.
    let name = match name {
        "Greek" => "GreekandCoptic",
        "PrivateUse" => "PrivateUseArea",
        "CombiningMarksforSymbols" => "CombiningDiacriticalMarksforSymbols",
        other => other,
    };
    BLOCKS.get(name).copied()
}
