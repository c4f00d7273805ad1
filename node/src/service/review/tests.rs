use phera_policy::review::Setting;
use phera_wire::{Attrs, Manifest};

use super::effects::{Change, Scope};
use super::names::organisations;
use crate::reports::Findings;
use crate::state::fixture::{NOW, TestNode, Who, manifest, policy, record};

const BY_CLASS: &str = r#"access { permit get when subject.name == owner.name and subject.org == owner.org
                                   permit get when item.class == "public" }"#;
const NURSES: &str = r#"access { permit get when "nurse" in subject.roles }"#;

/// What publishing version 2 with these attributes, and perhaps a new policy, would do.
fn publishing(node: &TestNode, attrs: &[&str], new: Option<&str>) -> Findings {
    let state = node.state.read();
    let (roles, me) = (state.trust.roles().clone(), state.me.attributes());
    let orgs = organisations(&state.trust);
    let setting = Setting::new(roles, orgs, me.clone(), me.clone(), NOW.timestamp());
    let next = Manifest {
        attrs: Attrs::from_pairs(attrs).unwrap(),
        ..manifest(Who::Alice, 2)
    };
    let change = Change::new(&state, Scope::Version(Box::new(next), None), setting);
    change.findings(new.map(policy).as_ref())
}

fn counts(Findings { opens, warnings }: Findings) -> (usize, usize) {
    (opens.len(), warnings.len())
}

#[test]
fn a_new_item_opens_nothing_that_exists_but_can_shut_its_owner_out() {
    let node = TestNode::new(Who::Alice);
    assert_eq!(
        counts(publishing(&node, &["class=public"], Some(BY_CLASS))),
        (0, 0)
    );
    assert!(publishing(&node, &[], Some(NURSES)).warnings[0].contains("shut yourself out"));
    node.set_policy(NURSES);
    assert_eq!(counts(publishing(&node, &[], None)), (0, 0));
}

#[test]
fn a_new_version_can_open_its_item_by_its_attributes_or_its_policy() {
    let node = TestNode::new(Who::Alice);
    node.hold(&record(Who::Alice, 1, &[1], BY_CLASS));
    assert_eq!(counts(publishing(&node, &["class=phi"], None)), (0, 0));
    assert_eq!(counts(publishing(&node, &[], Some(BY_CLASS))), (0, 0));
    assert_eq!(counts(publishing(&node, &["class=public"], None)), (1, 0));
    assert_eq!(counts(publishing(&node, &[], Some(NURSES))), (1, 1));
}
