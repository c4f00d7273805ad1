//! Writes XACML from far shorter text.

pub(crate) const SUBJECT: &str = "urn:oasis:names:tc:xacml:1.0:subject-category:access-subject";

/// Expands `(function type:value 'string:with spaces' @type:attribute $variable &function)`.
/// An attribute is the subject's, and must be present if it ends in `!`.
pub(crate) fn expr(short: &str) -> String {
    let mut xml = String::new();
    let mut rest = short.trim_start();
    while !rest.is_empty() {
        let (word, after) = match rest.strip_prefix('\'') {
            Some(quoted) => quoted.split_once('\'').unwrap(),
            None => rest.split_at(rest.find([' ', ')']).unwrap_or(rest.len()).max(1)),
        };
        xml += &match word.split_at(1) {
            (")", _) => "</Apply>".to_owned(),
            ("(", name) => format!(r#"<Apply FunctionId="function:{name}">"#),
            ("&", name) => format!(r#"<Function FunctionId="function:{name}"/>"#),
            ("$", name) => format!(r#"<VariableReference VariableId="{name}"/>"#),
            ("@", attribute) => {
                let (kind, id) = attribute.trim_end_matches('!').split_once(':').unwrap();
                let must = attribute.ends_with('!');
                format!(
                    r#"<AttributeDesignator Category="{SUBJECT}" AttributeId="{id}" DataType="{kind}" MustBePresent="{must}"/>"#
                )
            }
            _ => {
                let (kind, text) = word.split_once(':').unwrap();
                format!(r#"<AttributeValue DataType="{kind}"><![CDATA[{text}]]></AttributeValue>"#)
            }
        };
        rest = after.trim_start();
    }
    xml
}

/// A target that looks for a string in an attribute of the subject.
pub(crate) fn target(id: &str, value: &str) -> String {
    let operands = expr(&format!("string:{value} @string:{id}"));
    format!(
        r#"<Target><AnyOf><AllOf><Match MatchId="string-equal">{operands}</Match></AllOf></AnyOf></Target>"#
    )
}

pub(crate) fn rule(effect: &str, condition: &str) -> String {
    let condition = expr(condition);
    format!(r#"<Rule RuleId="r" Effect="{effect}"><Condition>{condition}</Condition></Rule>"#)
}

pub(crate) fn variable(id: &str, definition: &str) -> String {
    let definition = expr(definition);
    format!(r#"<VariableDefinition VariableId="{id}">{definition}</VariableDefinition>"#)
}

/// `algorithm` is like `3.0:deny-overrides`.
pub(crate) fn policy(id: &str, algorithm: &str, body: &str) -> String {
    let algorithm = algorithm.replace(':', ":rule-combining-algorithm:");
    format!(
        r#"<Policy PolicyId="{id}" RuleCombiningAlgId="urn:oasis:names:tc:xacml:{algorithm}">{body}</Policy>"#
    )
}

pub(crate) fn policy_set(id: &str, algorithm: &str, body: &str) -> String {
    let algorithm = algorithm.replace(':', ":policy-combining-algorithm:");
    format!(
        r#"<PolicySet PolicySetId="{id}" PolicyCombiningAlgId="urn:oasis:names:tc:xacml:{algorithm}">{body}</PolicySet>"#
    )
}

pub(crate) fn with_rules(body: &str) -> String {
    policy("p", "3.0:deny-overrides", body)
}

pub(crate) fn permit_when(condition: &str) -> String {
    with_rules(&rule("Permit", condition))
}

/// A policy that always has one effect.
pub(crate) fn always(id: &str, effect: &str) -> String {
    policy(id, "3.0:deny-overrides", &rule(effect, "boolean:true"))
}

/// An attribute of a 1.x or 2.0 request.
pub(crate) fn attribute(id: &str, kind: &str, text: &str) -> String {
    format!(
        r#"<Attribute AttributeId="{id}" DataType="{kind}"><AttributeValue>{text}</AttributeValue></Attribute>"#
    )
}
