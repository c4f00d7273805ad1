//! Carrying out actions on a network of real processes.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use phera_net::IoContext;
use phera_wire::{Error, Result};

use super::action::{Action, OUTPUT, TICKET};
use super::cast::{Marker, Shape, Who};
use super::judge::{Reply, Sighting};
use super::{content, files, texts};
use crate::chaos::small_disk::SmallDisk;
use crate::{Member, Release, Running, Testnet, Topology, Wan};

/// A command that takes longer is taken to hang.
const COMMAND_LIMIT: Duration = Duration::from_secs(60);
const TWIN: &str = "twin";

pub(super) struct Driver<'a> {
    pub(super) net: &'a Testnet,
    release: Option<&'a Release>,
    work: PathBuf,
    ticket: String,
    small_disks: BTreeMap<Who, SmallDisk>,
    wan: Option<Wan>,
}

impl<'a> Driver<'a> {
    /// Starts the network, on `release` if that is given.
    pub(super) fn start(
        net: &'a Testnet,
        release: Option<&'a Release>,
        newcomers_too: bool,
        is_on_wan: bool,
    ) -> Result<Self> {
        let wan = is_on_wan
            .then(|| Wan::new(Who::all().map(Who::name)))
            .transpose()?;
        wan.iter().for_each(|wan| net.on_wan(wan));
        for who in Who::all().filter(|who| newcomers_too || *who != Who::Sn3) {
            net.set_release(who.name(), release)?;
        }
        net.up(&Topology::parse(&texts::topology())?)?;
        let work = net.dir().join(".work");
        fs::create_dir(&work).at("create", &work)?;
        let release = release.filter(|_| newcomers_too);
        Ok(Self {
            net,
            release,
            work,
            ticket: String::new(),
            small_disks: BTreeMap::new(),
            wan,
        })
    }

    pub(super) fn member(&self, who: Who) -> Member {
        match who.is_node() {
            true => self.net.node(who.name()),
            false => self.net.supernode(who.name()),
        }
    }

    pub(super) fn spawn(&self, who: Who, words: &str) -> Result<Running> {
        self.spawn_as(&self.member(who), words)
    }

    fn spawn_as(&self, member: &Member, words: &str) -> Result<Running> {
        self.net.check_not_halted()?;
        let words = Vec::from_iter(
            words
                .split(' ')
                .map(|word| word.replace(TICKET, &self.ticket)),
        );
        member.spawn_in(&self.work, &words)
    }

    pub(super) fn command(&self, who: Who, words: &str) -> Result<Reply> {
        finish(self.spawn(who, words)?)
    }

    /// Adds what a get has left at its destination.
    pub(super) fn with_output(&self, mut reply: Reply) -> Reply {
        reply.files.extend(files::read_all(&self.work.join(OUTPUT)));
        reply
    }

    pub(super) fn scan(&self, who: Who) -> Vec<Sighting> {
        files::scan(self.member(who).dir())
    }

    pub(super) fn note_ticket(&mut self, reply: &Reply) {
        if let Some(ticket) = reply.json["ticket"].as_str() {
            self.ticket = ticket.to_owned();
        }
    }

    /// Does whatever is neither a command nor a twin.
    pub(super) fn act(&mut self, action: &Action) -> Result<()> {
        let folder = |who: &Who| self.net.dir().join(who.name());
        let snapshot = |who: &Who| self.work.join(format!("{}.snapshot", who.name()));
        match action {
            Action::Try(..) | Action::Run(..) | Action::Twin(_) => Ok(()),
            Action::Write(name, text) => self.write(name, text),
            Action::Make(shape, marker) => self.make(*shape, *marker),
            Action::Delete(name) => files::delete(&self.work.join(name)),
            Action::Start(who) => self.net.start(who.name()).map(drop),
            Action::Kill(who) => self.net.kill(who.name()),
            Action::Set(who, name, value) => self.set(*who, name, value),
            Action::Wipe(who) => files::wipe(&folder(who)),
            Action::Snapshot(who) => self.copy_frozen(*who, snapshot(who)),
            Action::RollBack(who) => files::copy(&snapshot(who), &folder(who)),
            Action::InstallThisBuild(who) => self.net.set_release(who.name(), None),
            Action::Mount(who) if self.small_disks.contains_key(who) => Ok(()),
            Action::Mount(who) => {
                SmallDisk::mount(&folder(who)).map(|disk| drop(self.small_disks.insert(*who, disk)))
            }
            Action::Fill(who) => SmallDisk::fill(&folder(who)),
            Action::Free(who) => SmallDisk::free(&folder(who)),
            Action::Rewire(who, kind) => self.wan()?.set_line(who.name(), kind.line()),
            Action::Renumber(who) => self.wan()?.renumber(who.name()).map(drop),
        }
    }

    fn wan(&self) -> Result<&Wan> {
        self.wan
            .as_ref()
            .ok_or_else(|| Error::failed("the members are on loopback"))
    }

    /// Returns whether the second daemon started.
    pub(super) fn start_twin(&self, who: Who) -> Result<bool> {
        self.copy_frozen(who, self.net.dir().join(TWIN))?;
        self.net.set_release(TWIN, self.release)?;
        self.net.share_machine(who.name(), TWIN);
        Ok(self.net.start(TWIN).is_ok())
    }

    /// What `doctor` says at the twin, or nothing if that has ended by itself.
    pub(super) fn examine_twin(&self) -> Result<Option<Reply>> {
        let twin = self.net.node(TWIN);
        let examine = || finish(self.spawn_as(&twin, "doctor")?);
        twin.home.is_running().then(examine).transpose()
    }

    pub(super) fn end_twin(&self) -> Result<()> {
        self.net.kill(TWIN)?;
        files::delete(&self.net.dir().join(TWIN))
    }

    /// The copy is what a power cut would leave, had all writes reached the disk.
    fn copy_frozen(&self, who: Who, to: PathBuf) -> Result<()> {
        files::delete(&to)?;
        self.net.pause(who.name())?;
        let copied = files::copy(self.member(who).dir(), &to);
        self.net.resume(who.name()).and(copied)
    }

    fn write(&self, name: &str, text: &str) -> Result<()> {
        let path = self.work.join(name);
        fs::write(&path, text).at("write", &path)
    }

    fn make(&self, shape: Shape, marker: Marker) -> Result<()> {
        let path = self.work.join(marker.to_string());
        files::delete(&path)?;
        if shape == Shape::Doc {
            return self.write(&marker.to_string(), &content::document(marker));
        }
        fs::create_dir(&path).at("create", &path)?;
        ['a', 'b'].into_iter().try_for_each(|part| {
            self.write(&format!("{marker}/{part}"), &content::part(marker, part))
        })
    }

    fn set(&self, who: Who, name: &str, value: &str) -> Result<()> {
        let home = self.member(who).home;
        home.create()?;
        let path = home.path(files::SETTINGS);
        let old = fs::read_to_string(&path).unwrap_or_default();
        let mut settings: toml::Table = old.parse().map_err(Error::failed)?;
        settings.insert(name.into(), value.into());
        fs::write(&path, settings.to_string()).at("write", &path)
    }
}

pub(super) fn finish(running: Running) -> Result<Reply> {
    let output = running.finish_within(COMMAND_LIMIT)?;
    let complaint = match (output.json["error"]["message"].as_str(), &output.json) {
        (Some(message), _) => message.to_owned(),
        (None, serde_json::Value::Null) => output.stderr.trim().to_owned(),
        (None, json) => json.to_string(),
    };
    // The bytes come on one stream, and the report on the other.
    let has_bytes = |stream: &str| !content::markers(stream.as_bytes()).is_empty();
    let (json, bytes) = match output.json.is_null() && has_bytes(&output.stdout) {
        true => (
            serde_json::from_str(&output.stderr).unwrap_or_default(),
            output.stdout,
        ),
        false => (output.json, output.stderr),
    };
    Ok(Reply {
        code: output.code,
        json,
        complaint,
        files: BTreeMap::from_iter(has_bytes(&bytes).then(|| (String::new(), bytes))),
    })
}
