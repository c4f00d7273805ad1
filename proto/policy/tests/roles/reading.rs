use jiff::SignedDuration;
use phera_policy::usage::Demand;
use phera_policy::{Action, Attributes, Decision, Filter, Request, RequestFile, Value};

use crate::{NOON, entity, policy, roles};

const NETWORK: &str = r#"
    role "archive" inherits "certified" when subject.org == "vault"
    item role "sensitive" when item.class == "phi"
    item role "sensitive" when "certified" in owner.roles
    env role "day" when env.time in 08:00..18:00
    env role "incident" switch"#;

fn get<'a>() -> Request<'a> {
    Request::new(Action::Get, NOON)
}

/// `None` is unknown.
fn truth(condition: &str, request: Request) -> Option<bool> {
    let outcome = policy(&format!("serving {{ permit when {condition} }}")).evaluate(&request);
    (outcome.decision != Decision::Indeterminate).then(|| outcome.permits())
}

#[test]
fn owners_and_hosts_have_all_that_they_hold_and_subjects_what_is_given() {
    let (network, vault, other) = (
        roles(NETWORK),
        entity("", &[("org", "vault")]),
        entity("", &[]),
    );
    let request = get().subject(&vault).owner(&vault).host(&vault);
    for who in ["owner", "host"] {
        let test = format!(r#""certified" in {who}.roles"#);
        assert_eq!(truth(&test, request.roles(&network)), Some(true));
        assert_eq!(
            truth(&test, request.roles(&network).owner(&other).host(&other)),
            Some(false)
        );
        assert_eq!(truth(&test, request), Some(false));
        assert_eq!(truth(&test, get().roles(&network)), None);
    }
    assert_eq!(
        truth(r#""certified" in subject.roles"#, request.roles(&network)),
        Some(false)
    );
}

#[test]
fn an_item_role_has_the_three_values_of_its_condition() {
    let network = roles(NETWORK);
    let sensitive = |item: Attributes, owner| {
        let owner = entity(owner, &[]);
        truth(
            r#""sensitive" in item.roles"#,
            get().item(&item).owner(&owner).roles(&network),
        )
    };
    assert_eq!(sensitive(entity("", &[("class", "phi")]), ""), Some(true));
    assert_eq!(
        sensitive(entity("sensitive", &[("class", "open")]), ""),
        Some(false)
    );
    assert_eq!(sensitive(entity("", &[]), ""), None);
    assert_eq!(sensitive(entity("", &[]), "archive"), Some(true));
}

#[test]
fn a_role_that_nothing_declares_is_unknown_whatever_the_item_claims() {
    let (network, item) = (roles(NETWORK), entity("public", &[]));
    for test in [r#""public" in item.roles"#, r#""public" in env.roles"#] {
        assert_eq!(truth(test, get().item(&item)), None);
        assert_eq!(truth(test, get().item(&item).roles(&network)), None);
    }
}

#[test]
fn exactly_the_thrown_switches_are_on() {
    let network = roles(NETWORK);
    assert_eq!(network.switches().collect::<Vec<_>>(), ["incident"]);
    let incident = |network| truth(r#""incident" in env.roles"#, get().roles(network));
    let thrown = network.with_thrown(["incident", "day"]);
    let reset = thrown.with_thrown([""; 0]);
    assert_eq!(
        [&network, &thrown, &reset].map(incident),
        [Some(false), Some(true), Some(false)]
    );
    let midnight = Request::new(Action::Get, NOON + SignedDuration::from_hours(12));
    assert_eq!(
        truth(r#""day" in env.roles"#, midnight.roles(&thrown)),
        Some(false)
    );
}

#[test]
fn clauses_and_searches_read_roles_too() {
    let (network, item) = (roles(NETWORK), entity("", &[("class", "phi")]));
    let request = get().item(&item).roles(&network);
    let ongoing = policy(r#"serving { permit while "day" in env.roles }"#);
    assert_eq!(ongoing.clauses(&request, NOON), []);
    let later = ongoing.clauses(&request, NOON + SignedDuration::from_hours(7));
    assert_eq!(later[0].demand, Demand::Broken { ongoing: true });

    let filter = Filter::parse(r#""sensitive" in roles and "day" in env.roles"#).unwrap();
    assert!(filter.matches(&request));
    assert!(!filter.matches(&get().item(&item)));
}

#[test]
fn within_goes_by_whole_segments() {
    let within = |unit: Value, whole| {
        let subject = Attributes::from_iter([("unit", unit), ("home", "a".into())]);
        truth(&format!("subject.unit {whole}"), get().subject(&subject))
    };
    assert_eq!(within("a/b".into(), r#"within "a/b""#), Some(true));
    assert_eq!(within("a/b/c".into(), r#"within "a/b/""#), Some(true));
    assert_eq!(within("a/bc".into(), r#"within "a/b""#), Some(false));
    assert_eq!(within("a".into(), r#"not within "a/b""#), Some(true));
    assert_eq!(within("a/b".into(), r#"within ["x", "a"]"#), Some(true));
    assert_eq!(within("a/b".into(), "within subject.home"), Some(true));
    let several = ["x", "a/b"].into_iter().map(Value::from).collect();
    assert_eq!(within(several, r#"within "a""#), Some(true));
    assert_eq!(within(7.into(), r#"not within "a""#), None);
}

#[test]
fn a_request_file_states_roles_or_leaves_them_to_the_network() {
    let rule = policy(
        r#"serving { permit when "sensitive" in item.roles and "incident" not in env.roles
                             and "certified" in subject.roles }"#,
    );
    let file = |json: &str| RequestFile::parse(json.as_bytes()).unwrap();
    let stated = file(
        r#"{"subject": {"roles": ["certified"]}, "item": {"roles": ["sensitive"]}, "env": {"roles": []}}"#,
    );
    assert!(stated.evaluate(&rule, NOON).permits());
    let network = roles(NETWORK);
    let derived = file(r#"{"subject": {"org": "vault"}, "item": {"class": "phi"}}"#);
    assert!(!derived.evaluate(&rule, NOON).permits());
    assert!(derived.evaluate_under(&rule, &network, NOON).permits());
    let thrown = network.with_thrown(["incident"]);
    assert!(!derived.evaluate_under(&rule, &thrown, NOON).permits());
    assert!(stated.evaluate_under(&rule, &thrown, NOON).permits());
}

#[test]
fn xacml_sees_the_same_roles() {
    let decide = |id: &str, role: &str, request: Request| {
        let text = "http://www.w3.org/2001/XMLSchema#string";
        let xacml = format!(
            r#"<Policy xmlns="urn:oasis:names:tc:xacml:3.0:core:schema:wd-17" PolicyId="p" Version="1"
                 RuleCombiningAlgId="urn:oasis:names:tc:xacml:3.0:rule-combining-algorithm:deny-overrides">
               <Target/><Rule RuleId="r" Effect="Permit"><Target><AnyOf><AllOf>
               <Match MatchId="urn:oasis:names:tc:xacml:1.0:function:string-equal">
                 <AttributeValue DataType="{text}">{role}</AttributeValue>
                 <AttributeDesignator Category="urn:phera:category:host" AttributeId="{id}"
                   DataType="{text}" MustBePresent="false"/>
               </Match></AllOf></AnyOf></Target></Rule></Policy>"#
        );
        policy(&xacml).evaluate(&request).decision
    };
    let (network, host) = (roles(NETWORK), entity("archive", &[]));
    let (marked, claiming) = (entity("", &[("class", "phi")]), entity("sensitive", &[]));
    let (bare, request) = (get().host(&host), get().host(&host).roles(&network));
    let role = "urn:oasis:names:tc:xacml:2.0:subject:role";
    assert_eq!(decide(role, "certified", request), Decision::Permit);
    assert_eq!(decide(role, "certified", bare), Decision::NotApplicable);
    assert_eq!(
        decide("urn:phera:env:roles", "day", request),
        Decision::Permit
    );
    let of_item = |item| decide("urn:phera:item:roles", "sensitive", request.item(item));
    assert_eq!(of_item(&marked), Decision::Permit);
    assert_eq!(of_item(&claiming), Decision::Indeterminate);
}
