//! Telling phera's secrets from other files by their first bytes.

/// How much of a file [`secret_kind`] looks at.
pub const SECRET_PREFIX_BYTES: usize = 1024;

pub(in crate::disk) const BACKUP: &str = "a backup";
pub(in crate::disk) const CARD: &str = "a card";
pub(in crate::disk) const KEY: &str = "a private key";
pub(in crate::disk) const ROOT_KEY_BACKUP: &str = "a backup of a root key";

pub(in crate::disk) const KEY_HEADER: &str = "phera-key-1";
pub(in crate::disk) const CARD_HEADER: &str = "phera-card-1";
const ROOT_KEY_HEADING: &str = "# the root key of a phera network.";

/// Names what a file is, such as "a card", if its first 1024 bytes show it to be a private key, a
/// backup of a root key, a card or a backup.
///
/// An encrypted one is not recognised: nothing tells it from any other `age` file.
pub fn secret_kind(first_bytes: &[u8]) -> Option<&'static str> {
    let first_bytes = &first_bytes[..first_bytes.len().min(SECRET_PREFIX_BYTES)];
    if is_backup(first_bytes) {
        return Some(BACKUP);
    }
    // Every file of a published folder comes here, so one that is no text leaves at once. In UTF-16
    // a control code may be half of a letter.
    let is_utf_16 = first_bytes.starts_with(b"\xFF\xFE") || first_bytes.starts_with(b"\xFE\xFF");
    let mut start = first_bytes.iter().take(64);
    if !is_utf_16 && start.any(|byte| matches!(byte, 1..=8 | 14..=26)) {
        return None;
    }
    // The texts are ASCII, so this undoes a byte-order mark and UTF-16, even when cut anywhere.
    let ascii = first_bytes.iter().filter(|&&byte| matches!(byte, 1..=127));
    let text: String = ascii.map(|byte| char::from(*byte)).collect();
    let text = text.to_ascii_lowercase().replace('\r', "\n");
    let is_base_32 = |it: char| matches!(it, 'a'..='z' | '2'..='7');
    let is_base_64 = |it: char| it.is_ascii_alphanumeric() || "+/".contains(it);
    if has_field(&text, KEY_HEADER, 64, |it| it.is_ascii_hexdigit()) {
        Some(KEY)
    } else if has_field(&text, CARD_HEADER, 160, is_base_64) {
        Some(CARD)
    } else if after(&text, ROOT_KEY_HEADING).next().is_some()
        || has_field(&text, "key-1", 52, is_base_32) && after(&text, "network").next().is_some()
    {
        Some(ROOT_KEY_BACKUP)
    } else {
        None
    }
}

/// The rest of the text after each line's start that is `label`.
fn after<'a>(text: &'a str, label: &'a str) -> impl Iterator<Item = &'a str> {
    let starts_line = |at: usize| {
        let before = text[..at].trim_end_matches([' ', '\t']);
        before.is_empty() || before.ends_with('\n')
    };
    let found = text.match_indices(label).map(|(at, _)| at);
    let found = found.filter(move |&at| starts_line(at));
    found.map(|at| &text[at + label.len()..])
}

/// Whether `label` is followed by this many digits, however they are spaced or wrapped.
fn has_field(text: &str, label: &str, length: usize, is_digit: impl Fn(char) -> bool) -> bool {
    after(text, label).any(|rest| {
        let digits = rest.chars().filter(|it| !it.is_whitespace()).take(length);
        digits.filter(|&it| is_digit(it)).count() == length
    })
}

pub(in crate::disk) const DATABASES: [&str; 3] = ["node.redb", "supernode.redb", "ledger.redb"];

/// The files of a state folder that a backup holds. The root key has a backup of its own, and the
/// web token is made afresh.
pub(in crate::disk) fn is_state(name: &str) -> bool {
    ["member", "member.key", "settings.toml"].contains(&name) || DATABASES.contains(&name)
}

/// Any of the state's files may come first, or in a backup of the first release any database.
/// Unlike `tar`, phera leaves its owner blank.
fn is_backup(first_bytes: &[u8]) -> bool {
    let Some(block) = first_bytes.get(..512) else {
        return false;
    };
    let header = tar::Header::from_byte_slice(block);
    header.as_gnu().is_some_and(|gnu| gnu.uid == [0; 8])
        && header.mode().is_ok_and(|mode| mode == 0o600)
        && str::from_utf8(&header.path_bytes())
            .is_ok_and(|it| is_state(it) || it.ends_with(".redb"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn texts() -> [(String, &'static str); 4] {
        let root = format!("network 1f0c\nkey-1{}\n", " AB27".repeat(13));
        let heading = "# The root key of a phera network. Whoever has this text rules it.\n";
        [
            (
                format!("phera-key-1 {}\n", "0f".repeat(32)),
                "a private key",
            ),
            (format!("phera-card-1 {}\n", "aZ+/".repeat(400)), "a card"),
            (format!("{heading}{root}"), "a backup of a root key"),
            (root, "a backup of a root key"),
        ]
    }

    #[test]
    fn the_texts_are_known_however_an_editor_saves_them() {
        for (text, kind) in texts() {
            let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
            let utf_16 =
                |bytes: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(bytes).collect();
            let saved: [Vec<u8>; 6] = [
                text.clone().into(),
                marked.clone().into(),
                utf_16(u16::to_le_bytes),
                utf_16(u16::to_be_bytes),
                format!("Für den Tresor:\r\r  {text}").into(),
                text.replace("+/", "+/\n").into(),
            ];
            for bytes in saved {
                assert_eq!(secret_kind(&bytes), Some(kind), "{bytes:?}");
            }
        }
    }

    #[test]
    fn a_text_that_only_speaks_of_them_is_no_secret() {
        let others = [
            "",
            "phera-key-1 is how a key's file begins, and sixty-four hexadecimal digits follow it.",
            "phera-card-1 comes first. Then, in base 64, come its secret and its papers.",
            "network lab\nkey-1 front door\nkey-2 back door\n",
            "age-encryption.org/v1\n-> scrypt",
        ];
        for text in others {
            assert_eq!(secret_kind(text.repeat(5).as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn a_backup_is_told_from_other_archives() {
        let kind = |name: &str, owner: Option<u64>| {
            let mut header = tar::Header::new_gnu();
            header.set_path(name).unwrap();
            header.set_mode(0o600);
            owner.into_iter().for_each(|uid| header.set_uid(uid));
            secret_kind(header.as_bytes())
        };
        for name in ["member", "member.key", "settings.toml", "node.redb"] {
            assert_eq!(kind(name, None), Some("a backup"));
            assert_eq!(kind(name, Some(0)), None);
        }
        assert_eq!(kind("results.csv", None), None);
    }
}
