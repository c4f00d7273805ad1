//! Member lists as spreadsheets save them.

use serde_json::{Value, json};

use crate::http::Web;
use crate::support::{Net, texts};

fn net() -> Net {
    Net::new(
        r#"policy = 'role "nurse" inherits "staff"  role "approver"'
        supernode = [{ name = "sn1", org = "north" }]
        node = [{ name = "ann", org = "north" },
                { name = "bob", org = "north", roles = ["nurse", "staff"], attrs = { suspended = false, fte = 1 } }]"#,
    )
}

#[track_caller]
fn assert_warned(report: &Value, words: &str) {
    let warnings = texts(&report["warnings"]);
    assert!(
        matches!(warnings[..], [only] if only.contains(words)),
        "{report}"
    );
}

#[test]
fn a_sheet_changes_what_policies_read() {
    let net = net();
    let policy = "access { permit get when subject.fte < 1 and env.date < subject.end_date  deny when subject.suspended }";
    let bytes = net.publish("ann", "x", 10, policy);
    let sheet = "Staff list;;;\r\n\r\nName;Suspended;FTE;End Date\r\nbob;FALSE;0,5;31/01/2099\r\nTotal;;0,5;\r\n";
    net.write("staff.csv", sheet);

    let kept = net.ok("sn1: import ~/staff.csv");
    assert_eq!(kept["members"].as_array().unwrap().len(), 1);
    assert_eq!(
        kept["members"][0]["attrs"],
        json!({"suspended": false, "fte": 0.5, "end_date": "31/01/2099"})
    );
    assert_warned(&kept, "row 4: \"31/01/2099\" under \"End Date\" stays text");

    assert_eq!(
        net.ok("sn1: import ~/staff.csv --convert")["warnings"],
        json!([])
    );
    net.until("bob: status", |it| it["attrs"]["end_date"] == "2099-01-31");
    net.gets("bob", "ann@north/x", &bytes);

    net.write("staff.csv", sheet.replace("31/01", "01/02"));
    net.fails(2, "--dates day-first", "sn1: import ~/staff.csv");
    net.write("staff.csv", sheet.replace("FALSE", "TRUE"));
    net.ok("sn1: import ~/staff.csv");
    net.exits(3, "bob: get ann@north/x -o ~/again");
}

#[test]
fn an_operator_is_told_of_slips_by_commands_and_routes_alike() {
    let net = net();
    for (command, words) in [
        (
            "amend bob --drop-role nurze",
            "no role \"nurze\" to drop; did you mean \"nurse\"?",
        ),
        (
            "amend bob --drop-role staff",
            "still holds the role \"staff\"",
        ),
        (
            "amend bob --unset Suspended",
            "no attribute \"Suspended\" to unset",
        ),
        ("amend ann --attr suspended=yes", "usually true or false"),
        ("invite cy --role aprover", "did you mean \"approver\"?"),
        ("invite di --attr FTE=1", "members hold `fte`"),
        ("invite ed --org nroth", "did you mean \"north\"?"),
    ] {
        assert_warned(&net.ok(&format!("sn1: {command}")), words);
    }
    for sound in [
        "amend bob --unset suspended --attr fte=0.8 --role approver",
        "invite flo --role porter --attr ward=3",
    ] {
        assert_eq!(net.ok(&format!("sn1: {sound}"))["warnings"], json!([]));
    }
    let web = Web::of(&net, "sn1");
    let invited = web.post(
        "/invite",
        json!({"member": "gil@north", "roles": ["nruse"]}),
    );
    assert_warned(&invited.json(200), "did you mean \"nurse\"?");
    let amended = web.post(
        "/amend",
        json!({"member": "bob@north", "drop_roles": ["porter"]}),
    );
    assert_warned(&amended.json(200), "no role \"porter\" to drop");
}
