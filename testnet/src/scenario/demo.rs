//! The demo: phera's main job, from publishing to outliving the owner.

use std::path::{Path, PathBuf};

use phera_net::terminal::{list, one_line, size};
use phera_wire::{Error, Result};
use serde_json::Value;

use super::{Story, same_bytes, texts};
use crate::{Release, Topology, wait_for};

const README: &[u8] = include_bytes!("../../../README.md");

const POLICY: &str = r#"
access {
  permit "researchers" get when subject.org in ["unimi", "vu"] and "researcher" in subject.roles
}
placement {
  permit
  deny "eu-only" when not (host.country in ["IT", "NL"])
}
"#;

/// Who runs on an earlier release, if one is given. Each kind of exchange then crosses releases:
/// alice with her supernode and with bob, bob with his supernode, and the two replicas.
const ON_THE_RELEASE: [&str; 6] = ["sn2", "sn3", "alice", "mallory", "milan", "utrecht"];

pub(crate) fn demo(
    story: &mut Story<'_>,
    file: Option<&Path>,
    released: Option<&Release>,
) -> Result<()> {
    let (name, file) = match file {
        None => (
            "README.md".to_owned(),
            PathBuf::from(story.write("README.md", README)?),
        ),
        Some(file) if file.is_file() => (
            one_line(&file.file_name().unwrap_or_default().to_string_lossy()),
            file.to_owned(),
        ),
        Some(other) => {
            return Err(Error::bad_input(format_args!(
                "{} is not a file; --file takes one to share",
                other.display()
            )));
        }
    };
    let net = story.net;
    for name in ON_THE_RELEASE {
        net.set_release(name, released)?;
    }
    net.up(&Topology::default())?;
    let running = net
        .members()
        .iter()
        .filter(|member| member.home().is_running())
        .count();
    story.step(
        "3 supernodes and 8 nodes of four organisations are running on loopback",
        running == 11,
        &running.into(),
    )?;
    if let Some(released) = released {
        tell_releases(story, released)?;
    }
    let (alice, bob, mallory) = (net.node("alice"), net.node("bob"), net.node("mallory"));

    let options = [
        format!("--name={name}"),
        "--attr=topic=demo".into(),
        format!("--policy={}", story.write("policy", POLICY)?),
    ];
    let published = alice.ok(["publish".into()]
        .into_iter()
        .chain(options.map(PathBuf::from))
        .chain(["--".into(), file.clone()]))?;
    let (item, bytes) = (
        published["item"].as_str().unwrap_or_default(),
        published["size"].as_u64().unwrap_or_default(),
    );
    let told = format!(
        "alice publishes {item} ({}): for researchers at unimi and vu, stored in the EU only",
        size(bytes)
    );
    story.step(told, published["version"] == 1, &published)?;

    let supernodes = [&alice, &bob].map(|node| {
        node.ok(["status"])
            .map(|status| status["supernode"].clone())
    });
    let [hers, his] = supernodes.map(Result::unwrap_or_default);
    let found = bob.ok(["search", "demo"])?;
    let told = format!(
        "bob@vu, behind another supernode ({}), finds it",
        his.as_str().unwrap_or_default()
    );
    story.step(
        told,
        hers != his && found["items"][0]["item"] == item && found["complete"] == true,
        &found,
    )?;
    let got = bob.ok(["get", item, "-o", &story.path("first copy")])?;
    story.step(
        "bob gets it from alice, verified and byte for byte the same",
        same_bytes(&file, story.path("first copy"))?,
        &got,
    )?;

    let (found, refused) = (
        mallory.ok(["search"])?,
        mallory.run(["get", item, "-o", &story.path("stolen")])?,
    );
    let sees_nothing = found["items"] == Value::Array(Vec::new())
        && refused.code == 3
        && !Path::new(&story.path("stolen")).exists();
    story.step(
        "mallory@acme finds nothing, and asking by name is told that there is no such item",
        sees_nothing,
        &refused.json,
    )?;

    let agreeing = ["amsterdam@vu", "milan@unimi"];
    let plan = alice.ok(["place", item, "--replicas", "2", "--dry-run"])?;
    story.step(
        format!(
            "a dry run for two replicas picks {}, and passes over:",
            list(agreeing)
        ),
        texts(&plan["hosts"]) == agreeing,
        &plan,
    )?;
    for (host, cause) in [
        ("indiana@purdue", "placement"),
        ("utrecht@vu", "hosting"),
        ("leiden@vu", "not enough room"),
    ] {
        let mut passed_over = plan["passed_over"].as_array().into_iter().flatten();
        let reason = passed_over
            .find(|passed| passed["host"] == host)
            .and_then(|passed| passed["reason"].as_str());
        let reason = reason.filter(|reason| reason.starts_with(cause));
        let reason = reason.ok_or_else(|| {
            Error::failed(format_args!(
                "{host} was not passed over for {cause}: {plan:#}"
            ))
        })?;
        story.say(&format!("    {host:<16}{reason}"))?;
    }

    let placed = alice.ok(["place", item, "--replicas", "2"])?;
    let mut holders = Vec::new();
    for host in ["amsterdam", "indiana", "leiden", "milan", "utrecht"] {
        holders.extend((net.node(host).ok(["ls"])?["items"][0]["item"] == item).then_some(host));
    }
    story.step(
        "the replicas land on those two, where owner and host both agree, and nowhere else",
        holders == ["amsterdam", "milan"],
        &placed,
    )?;

    net.kill("alice")?;
    wait_for("alice's death is noticed", || {
        Ok((texts(&bob.ok(["search", "demo"])?["items"][0]["hosts"]) == agreeing).then_some(()))
    })?;
    let got = bob.ok(["get", item, "-o", &story.path("second copy")])?;
    let told = format!(
        "alice is killed, and bob still gets the file, from {}",
        list(texts(&got["hosts"]))
    );
    story.step(told, same_bytes(&file, story.path("second copy"))?, &got)
}

fn tell_releases(story: &mut Story<'_>, released: &Release) -> Result<()> {
    let (mut earlier, mut current) = (Vec::new(), Vec::new());
    for member in story.net.members() {
        let is_earlier = member.release.is_some() && member.version()? == released.version();
        if is_earlier {
            &mut earlier
        } else {
            &mut current
        }
        .push(member.name);
    }
    let told = format!(
        "{} run on release {}; {} on this one, {}",
        list(&earlier),
        released.version(),
        list(&current),
        env!("CARGO_PKG_VERSION")
    );
    story.step(told, earlier.len() == ON_THE_RELEASE.len(), &earlier.into())
}
