//! The worked example of the distributed Chinese wall: five datasets, and three subjects.

use phera_wire::Result;
use serde_json::json;

use super::Story;
use crate::Topology;

const NETWORK: &str = r#"
policy = '''
dataset "ob1" owned by "firms"   dataset "ob2" owned by "firms"   conflict "ob1" "ob2"
dataset "ob3" owned by "firms"   dataset "ob4" owned by "firms"   conflict "ob3" "ob4"
dataset "ob5" owned by "firms"
'''
supernode = [{ name = "sn1", org = "firms" }, { name = "sn2", org = "advisers" }]
node = [
  { name = "archive", org = "firms" },
  { name = "sub1", org = "advisers" },
  { name = "sub2", org = "advisers", supernode = "sn1" },
  { name = "sub3", org = "advisers" },
]
"#;

pub(super) fn chinese_wall(story: &mut Story<'_>) -> Result<()> {
    let net = story.net;
    net.up(&Topology::parse(NETWORK)?)?;
    let (file, policy) = (
        story.write("file", "figures")?,
        story.write("policy", "access { permit get, put }")?,
    );
    for dataset in ["ob1", "ob2", "ob3", "ob4", "ob5"] {
        net.node("archive").ok([
            "publish",
            &file,
            "--name",
            dataset,
            "--dataset",
            dataset,
            "--policy",
            &policy,
        ])?;
    }
    story.say("ob1 competes with ob2, and ob3 with ob4; ob5 is neutral. Every policy lets everybody read and write.")?;
    for (query, subject, verb, dataset, is_granted) in [
        ("Q1", "sub1", "read", "ob1", true),
        ("Q2", "sub1", "read", "ob2", false),
        ("Q3", "sub2", "read", "ob2", true),
        ("Q4", "sub1", "read", "ob3", true),
        ("Q5", "sub1", "write", "ob5", true),
        ("Q6", "sub2", "write", "ob5", false),
        ("Then", "sub3", "read", "ob5", true),
        ("But", "sub3", "write", "ob2", false),
    ] {
        let (item, copy, subject_node) = (
            format!("archive@firms/{dataset}"),
            story.path("copy"),
            net.node(subject),
        );
        let output = if verb == "read" {
            subject_node.run(["get", &item, "-o", &copy, "--force"])
        } else {
            subject_node.run(["put", &item, &file])
        }?;
        match is_granted {
            true => story.step(
                format!("{query}: {subject} may {verb} {dataset}"),
                output.code == 0,
                &output.json,
            )?,
            false => story.refused(
                &format!("{query}: {subject} may not {verb} {dataset}"),
                4,
                &output,
            )?,
        }
    }

    let walls = net.supernode("sn2").ok(["walls"])?;
    let subjects = json!({
        "sub1@advisers": { "granted": ["ob1", "ob3"], "denied": ["ob2", "ob4"] },
        "sub2@advisers": { "granted": ["ob2"], "denied": ["ob1"] },
        "sub3@advisers": { "granted": ["ob1", "ob3", "ob5"], "denied": ["ob2", "ob4"] },
    });
    let datasets = json!({
        "ob1": { "allied": ["ob1"], "conflict": ["ob2"] },
        "ob2": { "allied": ["ob2"], "conflict": ["ob1"] },
        "ob3": { "allied": ["ob3"], "conflict": ["ob4"] },
        "ob4": { "allied": ["ob4"], "conflict": ["ob3"] },
        "ob5": { "allied": ["ob1", "ob3", "ob5"], "conflict": ["ob2", "ob4"] },
    });
    story.step(
        "the walls end as the model's own tables say:",
        walls["subjects"] == subjects && walls["datasets"] == datasets,
        &walls,
    )?;
    let printed = net
        .supernode("sn2")
        .command()
        .arg("walls")
        .output()
        .map_err(phera_wire::Error::failed)?;
    String::from_utf8_lossy(&printed.stdout)
        .lines()
        .try_for_each(|line| story.say(format!("    {line}").trim_end()))
}
