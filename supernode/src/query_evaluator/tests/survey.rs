use phera_wire::Dossier;
use phera_wire::message::{Answer, Objection, Question, Stock, Survey};

use super::asking::{ask, query};
use crate::state::fixture::{NEEDS_A_FEATURE, TestNetwork, assert_refused};

const HOSTS_ALL: &str = "hosting { permit }";
const EU_ONLY: &str = "placement { permit when host.eu == true }";

fn survey(net: &TestNetwork, dossier: &Dossier) -> Survey {
    match ask(
        net,
        &net.sn1,
        &query(net, Question::Survey(dossier.clone())),
    )
    .unwrap()
    {
        (Answer::Surveyed(survey), _) => survey,
        _ => panic!("it was answered as another kind of question"),
    }
}

#[test]
fn a_host_is_a_candidate_only_if_both_policies_agree_and_it_is_live() {
    let mut net = TestNetwork::new();
    let alice = net.enrol("alice@a", &[]);
    net.node("good@a", &["eu=true"], HOSTS_ALL);
    net.node("abroad@a", &["eu=false"], HOSTS_ALL);
    net.node("unwilling@a", &["eu=true"], "");
    let away = net.node("away@a", &["eu=true"], HOSTS_ALL);
    net.state.disconnect(away.key, net.now);

    let survey = survey(&net, &net.item(&alice, "x", 1, EU_ONLY, 1).dossier);
    let sites: Vec<_> = survey.sites.iter().map(|it| it.name.to_string()).collect();
    assert_eq!(sites, ["good@a"]);
    let passed_over = survey
        .passed_over
        .iter()
        .map(|it| format!("{} {}", it.host, it.reason));
    assert_eq!(
        passed_over.collect::<Vec<_>>(),
        [
            "abroad@a placement: no rule permits it",
            "unwilling@a hosting: it has no such block, so it stores nothing for others",
            "away@a it is offline",
        ]
    );
}

#[test]
fn a_replica_that_a_new_policy_forbids_is_reported_with_the_objection() {
    let mut net = TestNetwork::new();
    let (alice, host) = (
        net.enrol("alice@a", &[]),
        net.node("host@a", &["eu=false"], HOSTS_ALL),
    );
    let anywhere = net.item(&alice, "x", 1, "placement { permit }", 1);
    net.hold(&host, &anywhere).unwrap();
    assert!(survey(&net, &anywhere.dossier).sites[0].objection.is_none());
    let site = &survey(&net, &net.item(&alice, "x", 2, EU_ONLY, 1).dossier).sites[0];
    assert_eq!(site.stock, Stock::Newest);
    assert!(matches!(site.objection, Some(Objection::Forbidden(_))));
}

#[test]
fn only_the_collecting_supernode_may_survey() {
    let mut net = TestNetwork::new();
    let alice = net.enrol("alice@a", &[]);
    let survey = query(
        &net,
        Question::Survey(net.item(&alice, "x", 1, "", 1).dossier),
    );
    for asker in [&alice, &net.sn2] {
        assert_refused(ask(&net, asker, &survey), "only supernodes survey");
    }
}

#[test]
fn a_host_whose_release_lacks_a_needed_feature_is_forbidden_by_name() {
    let mut net = TestNetwork::new();
    let alice = net.enrol("alice@a", &[]);
    let [_, old, holder] =
        ["new@a", "old@a", "holder@a"].map(|name| net.node(name, &[], HOSTS_ALL));
    let item = net.item(&alice, "x", 1, NEEDS_A_FEATURE, 1);
    net.hold(&holder, &item).unwrap();
    net.go_back_to_first_release(&old);
    net.go_back_to_first_release(&holder);

    let survey = survey(&net, &item.dossier);
    let sites = survey.sites.iter().map(|it| {
        (
            it.name.name.as_str(),
            matches!(it.objection, Some(Objection::Forbidden(_))),
        )
    });
    assert_eq!(Vec::from_iter(sites), [("holder", true), ("new", false)]);
    assert_eq!(survey.sites[0].stock, Stock::Older, "it is no source");
    assert!(
        survey.passed_over[0]
            .reason
            .starts_with("old@a runs phera 0.1.0")
    );

    net.state.disconnect(holder.key, net.now);
    let away = &self::survey(&net, &item.dossier).sites[0];
    assert!(away.objection.is_none(), "it may return upgraded");
}

#[test]
fn a_supernode_that_cannot_read_a_policy_forbids_no_replica_and_offers_no_host() {
    let mut net = TestNetwork::new();
    let alice = net.enrol("alice@a", &[]);
    let [holder, _] = ["holder@a", "free@a"].map(|name| net.node(name, &[], HOSTS_ALL));
    let item = net.item(
        &alice,
        "x",
        1,
        "needs \"time-travel\" placement { permit }",
        1,
    );
    net.hold(&holder, &item).unwrap();

    let survey = survey(&net, &item.dossier);
    let [site] = &survey.sites[..] else {
        panic!("{survey:?}")
    };
    assert!(
        matches!(site.objection, Some(Objection::Unfit(_))),
        "{site:?}"
    );
    assert!(
        survey.passed_over[0]
            .reason
            .starts_with("the supernode of free@a cannot read")
    );
}

#[test]
fn a_host_that_cannot_read_the_network_policy_is_unfit() {
    let mut net = TestNetwork::new();
    let alice = net.enrol("alice@a", &[]);
    let [_, old] = ["new@a", "old@a"].map(|name| net.node(name, &[], HOSTS_ALL));
    net.go_back_to_first_release(&old);
    let item = net.item(&alice, "x", 1, "placement { permit }", 1);
    assert_eq!(survey(&net, &item.dossier).sites.len(), 2);

    let demanding = net.network_policy(&net.root, 1, "needs \"policy-requirements\"");
    net.learn(demanding).unwrap();
    let survey = survey(&net, &item.dossier);
    assert_eq!(survey.sites[0].name.to_string(), "new@a");
    assert!(
        survey.passed_over[0]
            .reason
            .contains("old@a runs phera 0.1.0")
    );
}

#[test]
fn a_holder_that_cannot_read_the_network_policy_is_no_source() {
    let mut net = TestNetwork::new();
    let (alice, old) = (net.enrol("alice@a", &[]), net.node("old@a", &[], HOSTS_ALL));
    let item = net.item(&alice, "x", 1, "placement { permit }", 1);
    net.hold(&old, &item).unwrap();
    net.go_back_to_first_release(&old);
    assert_eq!(survey(&net, &item.dossier).sites[0].stock, Stock::Newest);

    let demanding = net.network_policy(&net.root, 1, "needs \"policy-requirements\"");
    net.learn(demanding).unwrap();
    assert_eq!(survey(&net, &item.dossier).sites[0].stock, Stock::Older);
}

#[test]
fn a_holder_whose_own_policy_cannot_be_read_is_unfit_unless_the_owner_forbids_it() {
    let mut net = TestNetwork::new();
    let alice = net.enrol("alice@a", &[]);
    let later = "needs \"time-travel\" hosting { permit }";
    let host = net.node("host@a", &["eu=false"], later);
    let anywhere = net.item(&alice, "x", 1, "placement { permit }", 1);
    net.hold(&host, &anywhere).unwrap();

    let site = &survey(&net, &anywhere.dossier).sites[0];
    assert!(
        matches!(&site.objection, Some(Objection::Unfit(why)) if why.contains("upgrade")),
        "{site:?}"
    );
    let site = &survey(&net, &net.item(&alice, "x", 2, EU_ONLY, 1).dossier).sites[0];
    assert!(matches!(site.objection, Some(Objection::Forbidden(_))));
}
