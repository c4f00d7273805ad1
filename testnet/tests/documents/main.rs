//! Published vocabularies through a live testnet, with xmllint as the judge. `PHERA_DOCUMENTS` is the
//! folder that holds `cii-invoice` and `purchase-order`.

#[path = "../support/mod.rs"]
#[expect(dead_code, reason = "it serves the other suites too")]
mod support;

use std::path::{Path, PathBuf};
use std::process::Command;

use support::{Net, files_under};

const NETWORK: &str = r#"
supernode = [{ name = "sn1", org = "a" }, { name = "sn2", org = "b" }]
node = [
  { name = "owner", org = "a" },
  { name = "host", org = "b", policy = "hosting { permit }" },
  { name = "reader", org = "a", policy = 'sources { permit when host.name == "host" }' },
]
"#;

/// Rules, the XPath test for the nodes that they name, and whether what is left is valid.
type Case<'a> = (&'a str, &'a str, bool);

fn xmllint(args: &[&str], file: &Path) -> (bool, String) {
    let output = Command::new("xmllint")
        .arg("--nonet")
        .args(args)
        .arg(file)
        .output();
    let output = output.expect("xmllint is installed");
    (
        output.status.success(),
        String::from_utf8(output.stdout).unwrap(),
    )
}

/// How many elements, and which attributes and text, lie outside the nodes that are `hidden`.
fn content(file: &Path, hidden: &str) -> [String; 3] {
    let kept = format!("[not(ancestor-or-self::node()[{hidden}])]");
    let paths = [
        format!("count(//*{kept})"),
        format!("//@*[local-name() != 'schemaLocation']{kept}"),
        format!("//text()[normalize-space()]{kept}"),
    ];
    paths.map(|path| xmllint(&["--nocdata", "--xpath", &path], file).1)
}

fn check(root: &str, instances: &str, namespaces: &str, redactions: &[Case]) {
    let folder =
        PathBuf::from(std::env::var_os("PHERA_DOCUMENTS").expect("PHERA_DOCUMENTS is set"));
    let root = folder.join(root).to_str().unwrap().to_owned();
    let mut files = files_under(&folder.join(instances)).unwrap();
    files.retain(|file| file.extension().is_some_and(|it| it == "xml"));
    assert!(files.len() >= 2);

    let net = Net::new(NETWORK);
    let policy = |view: &str| format!("access {{ permit get }} placement {{ permit }} {view}");
    net.ok(&format!("owner: schema add s '{root}'"));
    net.set_policy("owner --schema s", &policy(""));
    for (number, file) in files.iter().enumerate() {
        net.ok(&format!(
            "owner: publish '{}' --name {number} --schema s",
            file.display()
        ));
        net.ok(&format!("owner: place {number} --replicas 1"));
        net.gets(
            "reader",
            &format!("owner@a/{number}"),
            &std::fs::read(file).unwrap(),
        );
    }
    for (rules, hidden, stays_valid) in redactions {
        net.set_policy(
            "owner --schema s",
            &policy(&format!("view {{ {namespaces} {rules} }}")),
        );
        for (number, file) in files.iter().enumerate() {
            let (get, view) = (
                format!("reader: get owner@a/{number} --force"),
                net.path("view"),
            );
            let what = format!("{rules} in {}", file.display());
            net.ok(&format!("{get} -o ~/view"));
            assert_ne!(content(file, hidden), content(file, "false()"), "{what}");
            assert_eq!(content(&view, "false()"), content(file, hidden), "{what}");
            assert_eq!(
                xmllint(&["--noout", "--schema", &root], &view).0,
                *stays_valid,
                "{what}"
            );
            let expecting = format!("{get} -o ~/{stays_valid} --expect-schema '{root}'");
            net.exits(if *stays_valid { 0 } else { 4 }, &expecting);
            assert!(!net.path("false").exists());
        }
    }
}

#[test]
fn invoices() {
    check(
        "cii-invoice/schema/CrossIndustryInvoice_100pD16B.xsd",
        "cii-invoice/instances",
        r#"namespace "urn:un:unece:uncefact:data:standard:ReusableAggregateBusinessInformationEntity:100""#,
        &[
            (
                "hide element DefinedTradeContact  hide element PayeePartyCreditorFinancialAccount",
                "local-name() = 'DefinedTradeContact' or local-name() = 'PayeePartyCreditorFinancialAccount'",
                true,
            ),
            (
                "hide element ApplicableHeaderTradeSettlement",
                "local-name() = 'ApplicableHeaderTradeSettlement'",
                false,
            ),
        ],
    );
}

/// The two differ in whether attributes have a namespace.
fn purchase_orders(folder: &str, prefix: &str) {
    let attribute = |name| format!("hide attribute {prefix}{name}");
    check(
        &format!("purchase-order/{folder}/ipo.xsd"),
        &format!("purchase-order/{folder}"),
        r#"namespace ipo = "http://www.example.com/IPO"  namespace att = "http://www.example.com/att""#,
        &[
            (
                "hide element ipo:comment",
                "local-name() = 'shipComment' or local-name() = 'customerComment'",
                true,
            ),
            (&attribute("weightKg"), "local-name() = 'weightKg'", true),
            (
                "hide element ipo:USPrice",
                "local-name() = 'USPrice'",
                false,
            ),
            (&attribute("partNum"), "local-name() = 'partNum'", false),
        ],
    );
}

#[test]
fn purchase_orders_with_redefinition_and_qualified_attributes() {
    purchase_orders("ipo4", "att:");
}

#[test]
fn purchase_orders_with_a_chameleon_include() {
    purchase_orders("ipo6", "");
}
