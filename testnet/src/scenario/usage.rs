//! Scenarios of usage control.

use phera_net::terminal::size;
use phera_wire::Result;

use super::{Story, texts};
use crate::Topology;

/// A grid of three organisations. A lends disks, B shares data, and C keeps a shared document.
/// `megabyte` is how many bytes stand for one.
pub(super) fn academic_vo(story: &mut Story<'_>, megabyte: u64) -> Result<()> {
    let [inside, outside, daily] = [500, 250, 1000]
        .map(|megabytes| size(megabytes * megabyte).to_string().replace("kB", "KB"));
    let net = story.net;
    net.up(&Topology::parse(&format!(
        r#"
        supernode = [{{ name = "sn1", org = "a" }}, {{ name = "sn2", org = "b", voter = true }}, {{ name = "sn3", org = "c", voter = true }}]
        node = [
          {{ name = "disk", org = "a", policy = '''hosting {{
              permit when owner.org == host.org   limit {inside} stored by owner
              permit when owner.org != host.org   limit {outside} stored by owner
          }}''' }},
          {{ name = "ann", org = "a", attrs = {{ project = "x" }} }},
          {{ name = "ben", org = "b", attrs = {{ project = "x" }} }},
          {{ name = "cat", org = "c", attrs = {{ project = "x" }} }},
        ]
        "#
    ))?)?;
    let [ann, ben, cat] = ["ann", "ben", "cat"].map(|name| net.node(name));

    let (chunk, anywhere) = (
        story.filler("chunk", 250 * megabyte)?,
        story.write("anywhere", "placement { permit }")?,
    );
    let place = |owner: &crate::Member, name: &str| {
        owner.ok(["publish", &chunk, "--name", name, "--policy", &anywhere])?;
        owner.run(["place", name, "--replicas", "1"])
    };
    let codes = [
        place(&ann, "one")?.code,
        place(&ann, "two")?.code,
        place(&ann, "three")?.code,
    ];
    story.step(
        format!("ann, of A, stores {inside} on A's disk, and no more"),
        codes == [0, 0, 6],
        &codes.into(),
    )?;
    let codes = [place(&ben, "one")?.code, place(&ben, "two")?.code];
    story.step(
        format!("ben, of B, stores {outside} there, and no more"),
        codes == [0, 6],
        &codes.into(),
    )?;
    ben.ok(["remove", "one"])?;
    let told = "when ben removes an item, its quota goes to the one that was waiting";
    story.eventually(
        told,
        || ben.ok(["status", "two"]),
        |status| texts(&status["hosts"]) == ["disk@a"],
    )?;

    let policy = format!(
        "access {{ permit get when subject.org == owner.org   permit get when subject.org != owner.org limit {daily} per day by subject }}"
    );
    ben.ok([
        "publish",
        &story.filler("survey", 500 * megabyte)?,
        "--name",
        "survey",
        "--policy",
        &story.write("daily", policy)?,
    ])?;
    let get = || cat.run(["get", "ben@b/survey", "-o", &story.path("copy"), "--force"]);
    // The quota is daily, so it starts afresh if midnight falls during the run.
    let gets = (0..5).map(|_| get()).collect::<Result<Vec<_>>>()?;
    let (used, allowed) = (
        cat.ok(["usage"])?,
        gets.iter().take_while(|get| get.code == 0).count(),
    );
    story.step(
        format!("cat, of C, downloads {daily} of B's data in a day"),
        allowed >= 2 && used["meters"][0]["used"] == 1000 * megabyte,
        &used,
    )?;
    story.refused("and is then refused", 4, &gets[4])?;

    let project = story.write(
        "project",
        r#"access { permit get, put when subject.project == "x" }"#,
    )?;
    cat.ok([
        "publish",
        &story.write("plan", "draft")?,
        "--name",
        "plan",
        "--policy",
        &project,
    ])?;
    let slow = ann.spawn([
        "put",
        "cat@c/plan",
        &story.filler("long plan", 300_000)?,
        "--limit-rate",
        "10KB",
    ])?;
    story.eventually(
        "ann starts writing project X's plan",
        || ann.ok(["usage"]),
        |usage| usage["running"][0]["item"] == "cat@c/plan",
    )?;
    let put = || ben.run(["put", "cat@c/plan", &story.path("plan")]);
    let refusal = put()?;
    drop(slow);
    net.kill("ann")?;
    let mut written = put()?;
    crate::wait_for("the lock lapses", || {
        written = if written.code == 0 {
            written.clone()
        } else {
            put()?
        };
        Ok((written.code == 0).then_some(()))
    })?;
    story.refused("meanwhile ben cannot", 5, &refusal)?;
    story.step(
        "ann dies, her lock lapses, and ben writes version 2",
        written.json["version"] == 2,
        &written.json,
    )
}

pub(super) fn two_seats(story: &mut Story<'_>) -> Result<()> {
    let net = story.net;
    net.up(&Topology::parse(
        r#"
        supernode = [{ name = "sn1", org = "shop" }, { name = "sn2", org = "shop" }]
        node = [
          { name = "store", org = "shop" },
          { name = "first", org = "shop", roles = ["admin"], supernode = "sn1" },
          { name = "second", org = "shop", roles = ["admin"], supernode = "sn2" },
          { name = "third", org = "shop", roles = ["admin"], supernode = "sn2" },
        ]
        "#,
    )?)?;
    let store = net.node("store");
    let policy = story.write(
        "policy",
        r#"access { permit get when "admin" in subject.roles   limit 2 at once evict oldest }"#,
    )?;
    store.ok([
        "publish",
        &story.filler("prices", 10_000_000)?,
        "--name",
        "prices",
        "--policy",
        &policy,
    ])?;
    let mut gets = Vec::new();
    for (name, seated) in [
        ("first", &["first@shop"][..]),
        ("second", &["first@shop", "second@shop"]),
        ("third", &["second@shop", "third@shop"]),
    ] {
        gets.push(net.node(name).spawn([
            "get",
            "store@shop/prices",
            "-o",
            &story.path(name),
            "--limit-rate",
            "50KB",
        ])?);
        let told = format!(
            "{name} starts reading the prices; the seats are taken by {}",
            seated.join(" and ")
        );
        story.eventually(
            &told,
            || store.ok(["usage"]),
            |usage| {
                usage["running"]
                    .as_array()
                    .is_some_and(|running| running.iter().map(|row| &row["subject"]).eq(seated))
            },
        )?;
    }
    story.refused(
        "the earliest reader's transfer is stopped",
        4,
        &gets.remove(0).finish()?,
    )?;
    story.eventually(
        "and the other two go on",
        || store.ok(["status"]),
        |status| status["sending"] == 2,
    )
}
