//! Scenarios in which data outlives its owner or a host, and one in which a reader is revoked.

use std::path::Path;

use phera_wire::Result;

use super::{Story, same_bytes, texts};
use crate::Topology;

const ITEM: &str = "alice@unimi/trial.dat";

const NETWORK: &str = r#"
settings = { repair_grace = "2s" }
supernode = [{ name = "sn1", org = "unimi" }, { name = "sn2", org = "vu" }]
node = [
  { name = "alice", org = "unimi" },
  { name = "bob", org = "unimi", roles = ["researcher"] },
  { name = "mallory", org = "unimi" },
  { name = "amsterdam", org = "vu", attrs = { country = "NL" }, policy = "hosting { permit }" },
  { name = "indiana", org = "unimi", attrs = { country = "US" }, policy = "hosting { permit }" },
  { name = "milan", org = "unimi", attrs = { country = "IT" } },
]
"#;

const POLICY: &str = r#"
access { permit get when "researcher" in subject.roles }
placement { permit when host.country in ["IT", "NL"] }
"#;

/// Publishes the item with one replica, and returns the path of the original.
fn publish_and_place(story: &mut Story<'_>) -> Result<String> {
    story.net.up(&Topology::parse(NETWORK)?)?;
    let mut bytes = vec![0; 4 << 20];
    blake3::Hasher::new().finalize_xof().fill(&mut bytes);
    let (file, policy, alice) = (
        story.write("original", bytes)?,
        story.write("policy", POLICY)?,
        story.net.node("alice"),
    );
    alice.ok(["publish", &file, "--name", "trial.dat", "--policy", &policy])?;
    let placed = alice.ok(["place", ITEM, "--replicas", "1"])?;
    let told =
        format!("alice publishes {ITEM} for researchers, with one replica in the EU: amsterdam@vu");
    story
        .step(told, texts(&placed["hosts"]) == ["amsterdam@vu"], &placed)
        .map(|()| file)
}

fn bob_gets(story: &mut Story<'_>, original: &str, from: &str) -> Result<()> {
    let got = story
        .net
        .node("bob")
        .ok(["get", ITEM, "-o", &story.path("copy")])?;
    let holds = same_bytes(original, story.path("copy"))? && texts(&got["hosts"]) == [from];
    story.step(format!("bob gets it, whole, from {from}"), holds, &got)
}

pub(super) fn owner_death(story: &mut Story<'_>) -> Result<()> {
    let (original, net) = (publish_and_place(story)?, story.net);
    for name in ["alice", "sn1"] {
        net.kill(name)?;
    }
    let told = "alice and her supernode are killed; bob moves to sn2@vu by himself";
    story.eventually(
        told,
        || net.node("bob").ok(["status"]),
        |status| status["supernode"] == "sn2@vu",
    )?;
    bob_gets(story, &original, "amsterdam@vu")?;
    let found = net.node("mallory").ok(["search"])?;
    story.step(
        "her policy outlives her: mallory, who is no researcher, finds nothing",
        found["items"][0].is_null(),
        &found,
    )
}

pub(super) fn repair(story: &mut Story<'_>) -> Result<()> {
    let (original, net) = (publish_and_place(story)?, story.net);
    let (alice, milan) = (net.node("alice"), net.node("milan"));
    for name in ["amsterdam", "sn2"] {
        net.kill(name)?;
    }
    let status = || alice.ok(["status", ITEM]);
    let told = "amsterdam and its supernode are killed; the only willing host is in the US, so the item stays short";
    story.eventually(told, status, |status| {
        status["short"] == "too few hosts are eligible" && status["hosts"][0].is_null()
    })?;

    milan.ok([
        "policy",
        "set",
        &story.write("hosting", "hosting { permit }")?,
    ])?;
    let told = "milan opens its disk, and the network rebuilds the replica there";
    story.eventually(told, status, |status| {
        texts(&status["hosts"]) == ["milan@unimi"]
    })?;

    net.kill("alice")?;
    net.supernode("sn1")
        .ok(["amend", "indiana", "--attr", "country=NL"])?;
    net.supernode("sn1")
        .ok(["amend", "milan", "--attr", "country=US"])?;
    let told = "with alice dead too, the two hosts swap countries, and the replica moves to the one in the EU";
    story.eventually(told, || milan.ok(["ls"]), |held| held["items"][0].is_null())?;
    bob_gets(story, &original, "indiana@unimi")
}

pub(super) fn revocation(story: &mut Story<'_>) -> Result<()> {
    publish_and_place(story)?;
    let (net, output) = (story.net, story.path("copy"));
    net.kill("alice")?;
    let get = net
        .node("bob")
        .spawn(["get", ITEM, "-o", &output, "--limit-rate", "20KB"])?;
    let host = || net.node("amsterdam").ok(["status"]);
    let told = "bob starts a slow get from amsterdam, which is behind another supernode";
    story.eventually(told, host, |status| status["sending"] == 1)?;

    net.supernode("sn1").ok(["revoke", "bob@unimi"])?;
    story.eventually(
        "his organisation revokes him, and the host stops sending",
        host,
        |status| status["sending"] == 0,
    )?;
    let ended = get.finish()?;
    let told = format!(
        "nothing appears at his destination, and he is told: {}",
        ended.json["error"]["message"]
    );
    story.step(
        told,
        ended.code == 4 && !Path::new(&output).exists(),
        &ended.json,
    )
}
