//! The root key as a text for paper. It names its network by the key's own hash, which catches any
//! slip in typing it back.

use std::path::Path;

use data_encoding::BASE32_NOPAD;
use phera_net::daemon::block_on;
use phera_net::db::Db;
use phera_net::secrets::{SecretReader, SecretWriter, Warned};
use phera_net::terminal::Done;
use phera_net::{Home, read_key, write_key};
use phera_wire::{Error, Identity, Key, NetworkId, Result};

use super::root::NetworkView;
use crate::state::tables;

const HEADING: &str = "\
# The root key of a phera network. Whoever has this text rules that network.
# `phera-supernode root-key restore FILE` needs only the two lines below.
";

fn to_text(root: &Identity) -> String {
    let letters: Vec<char> = BASE32_NOPAD.encode(&root.secret()).chars().collect();
    let groups: Vec<String> = letters.chunks(4).map(String::from_iter).collect();
    let network = NetworkId::of(root.key());
    format!("{HEADING}network {network}\nkey-1 {}\n", groups.join(" "))
}

/// Case and spacing do not matter.
fn from_text(text: &str) -> Option<Identity> {
    let text = text.to_uppercase();
    let field = |label: &str| {
        let mut lines = text.lines().map(str::trim_start);
        let rest = lines.find_map(|line| line.strip_prefix(label))?;
        Some(rest.split_whitespace().collect::<String>())
    };
    let secret = BASE32_NOPAD.decode(field("KEY-1")?.as_bytes()).ok()?;
    let root = Identity::from_secret(secret.try_into().ok()?);
    let network = NetworkId::of(root.key()).to_string().to_uppercase();
    (network == field("NETWORK")?).then_some(root)
}

pub(super) fn save(root_key: &Path, output: &mut SecretWriter) -> Result<Warned<Done>> {
    if !root_key.exists() {
        return Err(Error::not_found(format_args!(
            "{} does not exist; run this where the root key is, or pass --root-key FILE",
            root_key.display()
        )));
    }
    output.write_text(&to_text(&read_key(root_key)?))?;
    let done = Done::saying(format_args!(
        "wrote the key to {}; once that is somewhere safe, {} can be deleted, since no daemon needs it",
        output.name(),
        root_key.display()
    ));
    let warnings = output.warnings(
        "take the root key and rule the network: certify supernodes, revoke members and set its policy",
    );
    Ok(Warned::new(done, warnings))
}

pub(super) fn restore(
    home: &Home,
    root_key: &Path,
    input: &mut SecretReader,
) -> Result<Warned<Done>> {
    let root = from_text(&input.text()?).ok_or_else(|| {
        Error::bad_input(format_args!(
            "{} is mistyped, or is no backup of a root key; compare its `network` and `key-1` \
             lines with the original",
            input.name()
        ))
    })?;
    if home.is_set_up() && root_of(home)? != root.key() {
        return Err(Error::bad_input(format_args!(
            "that is the root key of another network than the one in {}",
            home.dir().display()
        )));
    }
    if root_key.exists() {
        return Err(Error::bad_input(format_args!(
            "the text is in order, but {} already exists; choose another place with --root-key FILE",
            root_key.display()
        )));
    }
    if root_key.starts_with(home.dir()) {
        home.create()?;
    }
    write_key(root_key, &root)?;
    let done = format!("the root key is back at {}", root_key.display());
    Ok(Warned::new(Done::saying(done), input.warnings()))
}

fn root_of(home: &Home) -> Result<Key> {
    match home.is_running() {
        true => Ok(block_on(NetworkView::fetch(home))?.trust.root()),
        false => Db::open(&home.database_path())?.require(&tables::ROOT),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PINNED: &str = "AAAA AAAA AAAA AAAA AAAA AAAA AAAA AAAA AAAA AAAA AAAA AAAA AAAA";

    #[test]
    fn the_text_survives_retyping_and_no_slip_does() {
        let root = Identity::from_secret([0; 32]);
        let text = to_text(&root);
        assert!(text.ends_with(&format!("\nkey-1 {PINNED}\n")), "{text}");
        let retyped = text.to_lowercase().replace(' ', "  ").replace('\n', "\r\n");
        let kind = phera_net::secret_kind(text.as_bytes());
        assert_eq!(kind, Some("a backup of a root key"));
        assert_eq!(from_text(&retyped).unwrap().key(), root.key());
        assert!(from_text(&text.replacen("AAAA", "AABA", 1)).is_none());
        assert!(from_text(&text.replacen("AAAA ", "", 1)).is_none());
        assert!(from_text(&text.replace("\nnetwork", "\n")).is_none());
    }
}
