//! A spare card is used at an offline host, whose log is later reconciled with the card's loans.

use phera_wire::Result;
use serde_json::{Value, json};

use super::Story;
use crate::Topology;

const NETWORK: &str = r#"
policy = 'role "nurse" inherits "staff"'
supernode = [{ name = "sn1", org = "clinic" }]
node = [
  { name = "records", org = "clinic" },
  { name = "station", org = "clinic", policy = "hosting { permit }", settings = { offline_table = "cards" } },
  { name = "alice", org = "clinic", roles = ["nurse"] },
  { name = "kiosk", org = "clinic" },
]
"#;
const POLICY: &str = r#"
access  { permit get when "staff" in subject.roles }
offline { permit when host.name == "station" }
"#;
const ITEM: &str = "records@clinic/rota";

pub(super) fn spare_card(story: &mut Story<'_>) -> Result<()> {
    let net = story.net;
    net.up(&Topology::parse(NETWORK)?)?;
    let (operator, station) = (net.supernode("sn1"), net.node("station"));
    let (file, policy) = (
        story.write("rota", "nights")?,
        story.write("policy", POLICY)?,
    );
    net.node("records")
        .ok(["publish", &file, "--name", "rota", "--policy", &policy])?;
    net.node("records")
        .ok(["place", "rota", "--replicas", "1"])?;
    let [spare, stray] = ["spare-1", "spare-2"].map(|id| story.path(id));
    for (id, file) in [("spare-1", &spare), ("spare-2", &stray)] {
        operator.ok(["card", "create", id, "--role", "nurse", "-o", file])?;
    }
    let table = station.ok(["offline"])?;
    story.step(
        "the field station is given a table: alice and two spare cards may get the rota",
        table["items"] == json!([ITEM]) && table["entries"] == 3,
        &table,
    )?;
    net.kill("station")?;

    let lent = operator.ok(["card", "lend", "--to", "alice"])?;
    story.step(
        "with the station away, alice forgets her credential; she is lent a spare, and it is suspended",
        lent["card"] == "spare-1" && lent["suspended"] == json!(["alice@clinic"]),
        &lent,
    )?;
    let copy = story.path("copy");
    let get = |node: &str, options: &[&str]| {
        net.node(node)
            .run([&["get", ITEM, "-o", &copy, "--force"], options].concat())
    };
    story.refused(
        "online, the card that was never lent is refused",
        4,
        &get("kiosk", &["--card", &stray])?,
    )?;
    story.refused("and so is her own credential", 4, &get("alice", &[])?)?;

    net.kill("sn1")?;
    net.start("station")?;
    let address = station.ok(["offline"])?["addresses"][0].clone();
    let from = ["--from", address.as_str().unwrap_or_default()];
    for (told, node, card) in [
        (
            "with no supernode in reach, the station serves alice's spare",
            "kiosk",
            &["--card", &spare][..],
        ),
        (
            "it cannot know better, and serves the card that was never lent",
            "kiosk",
            &["--card", &stray],
        ),
        ("and whoever has found her credential", "alice", &[]),
    ] {
        let got = get(node, &[&from, card].concat())?;
        story.step(
            told,
            got.code == 0 && super::same_bytes(&file, &copy)?,
            &got.json,
        )?;
    }

    net.start("sn1")?;
    let is_attached = |status: &Value| status["supernode"].is_string();
    story.eventually(
        "the station returns",
        || station.ok(["status"]),
        is_attached,
    )?;
    let reckoning = operator.ok(["audit", "reconcile"])?;
    let pairs = |list: &str, field: &str| -> Vec<Value> {
        let rows = reckoning[list].as_array().into_iter().flatten();
        rows.map(|row| json!([row["card"], row[field]])).collect()
    };
    story.step(
        "its log is collected, and reconciliation names alice as the spare's user",
        pairs("attributed", "member") == [json!(["spare-1", "alice@clinic"])],
        &reckoning,
    )?;
    story.step(
        "there are exactly two incidents: spare-2 was unassigned, and alice's credential invalid",
        pairs("incidents", "kind")
            == [
                json!(["spare-2", "unassigned"]),
                json!(["alice@clinic", "invalid"]),
            ],
        &reckoning,
    )?;
    operator.ok(["card", "return", "spare-1"])?;
    story.eventually(
        "she returns the spare, and her credential works again",
        || Ok(get("alice", &[])?.json),
        |got| got["item"] == ITEM,
    )
}
