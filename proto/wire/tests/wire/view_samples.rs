//! One of each message that concerns schemas and views, for the pinned fixtures.

use phera_wire::message::*;
use phera_wire::*;

use crate::cast::*;
use crate::fixtures::{Sample, call, sample};

pub(crate) fn rendition() -> Signed<ViewReceipt> {
    let rendition = ViewReceipt {
        item: item(),
        version: 1,
        veil: Digest([6; 32]),
        reader: key(ALICE),
        hash: Digest([7; 32]),
        size: 200,
    };
    sign(OTHER, &rendition)
}

pub(crate) fn view_samples(grant: Signed<Grant>) -> Vec<Sample> {
    const VIEW: &str = r#"view { namespace a = "urn:a"  hide element a:e  hide attribute k
        hide type a:T  hide path "//a:p"  require valid }"#;
    let bundle = Bundle {
        root: "a.xsd".into(),
        files: [("a.xsd".into(), b"<schema/>".to_vec().into())].into(),
    };
    let (signed, cover) = (sign(ALICE, &bundle), sign(ALICE, &Cover { item: item() }));
    let record = ItemRecord {
        schema: Some(Schema {
            name: "a".parse().unwrap(),
            bundle: bundle.digest(),
            policy: PolicyText {
                text: VIEW.into(),
                ..PolicyText::default()
            },
        }),
        outputs: [Digest([8; 32])].into(),
        cover: Some(cover.clone()),
        ..dossier(ALICE, 1)
            .record
            .already_checked(phera_wire::Checked::SignedHere)
            .unwrap()
    };
    let typed = Dossier {
        record: sign(ALICE, &record),
        ..dossier(ALICE, 1)
    };
    let instance = Trust::new(key(ROOT)).verify_item(&typed).unwrap();
    let veil = instance.redaction(&phera_policy::Request::new(
        phera_policy::Action::Get,
        NOW.timestamp(),
    ));
    let outline = RedactedManifest {
        cover,
        version: 1,
        size: rounded_size(300),
        attrs: attrs(),
        dataset: Some("bank-a".into()),
        published: NOW,
        render: grant.clone(),
    };
    let notice = Notice::Schema(SchemaNotice {
        bundle: signed.clone(),
        owner: passport(ALICE),
    });
    let get = GetSchema {
        item: item(),
        bundle: bundle.digest(),
    };
    vec![
        sample("schema", (notice, typed, veil.unwrap().digest())),
        sample("outline", (Content::View(Box::new(outline)), rendition())),
        call("register", Register(signed.clone()), ()),
        call("get-schema", get, signed),
        call(
            "render",
            Render {
                grant,
                passport: passport(ALICE),
            },
            (),
        ),
    ]
}
