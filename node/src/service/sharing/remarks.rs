//! Where the policies as a whole say something other than what `share` or `unshare` was asked for.

use phera_net::terminal::{list, shell_word};
use phera_policy::Action;
use phera_policy::sharing::Share;
use phera_wire::{ItemName, Label, Time};

use crate::reports::StillPermitted;
use crate::service::access::Judgement;
use crate::service::directory::Party;

/// What keeps them from all that `share` gives, or lets them have more. `schema` is the item's, if that
/// alone has an `access` block.
pub(super) fn on_share(
    (party, share): (&Party, &Share),
    judged: &Judgement,
    schema: Option<&Label>,
    now: Time,
) -> Vec<String> {
    let (who, is_limited) = (&share.who, share.role.is_some() || share.until.is_some());
    let (own_condition, mut remarks) = (share.condition(now.timestamp()), Vec::new());
    for (action, permission) in judged.permissions() {
        if action == Action::List || action == Action::Put && !share.put {
            continue;
        }
        let (condition, mut obstacles) = (&permission.condition, permission.obstacles.clone());
        if obstacles.is_empty() && !condition.is_always() {
            obstacles.extend(schema.map(|it| format!("the policy of the schema {it}")));
        }
        let blocked = format!("{who} is still blocked, and cannot {action} it");
        let cause = obstacles.join(" or ");
        remarks.extend(
            match (condition.is_never(), obstacles.is_empty(), &share.role) {
                (true, false, _) => Some(format!("{blocked}: denied by {cause}")),
                (true, true, Some(role)) => Some(format!("{blocked} without the role {role}")),
                (true, true, None) => Some(format!(
                    "{blocked}: another rule cannot be decided, or has a clause that does not hold"
                )),
                _ if condition.is_always() => None,
                (false, false, _) => Some(format!(
                    "{who} may still be blocked by {cause}, and can {action} it only if {condition}"
                )),
                // The share's own role and end have been said.
                (false, true, _) if own_condition.implies(condition) => None,
                (false, true, _) => Some(format!("{who} can {action} it only if {condition}")),
            },
        );
        let mut others = permission.rules.clone();
        others.retain(|rule| *rule != share.rule_name());
        // A rule for a few of an organisation is no surprise.
        let is_for_all = matches!(party, Party::Member(_)) || condition.is_always();
        if is_limited && is_for_all && !others.is_empty() && !condition.is_never() {
            remarks.push(format!(
                "{who} may also {action} it by {}, which this share's role and end do not limit",
                rules(&others)
            ));
        }
    }
    remarks
}

/// How they can still reach an item that is no longer shared with them, and a warning that says so.
pub(super) fn on_unshare(
    item: &ItemName,
    party: &Party,
    judged: &Judgement,
) -> Option<(StillPermitted, String)> {
    let reach = judged.reach()?;
    let mut named = Vec::new();
    for (_, permission) in judged.permissions().filter(|it| !it.1.condition.is_never()) {
        let more = permission.rules.iter().filter(|it| !named.contains(*it));
        named.extend(Vec::from_iter(more.cloned()));
    }
    let actions = list(&reach.actions);
    let can = match &reach.condition {
        Some(condition) => format!("may still {actions} it ({condition})"),
        None => format!("can still {actions} it"),
    };
    let warning = format!(
        "{party} {can}, by {}; `phera-node policy show --item {}` prints the rules",
        rules(&named),
        shell_word(item.path())
    );
    let still = StillPermitted {
        who: party.to_string(),
        rule: list(&named),
        condition: reach.condition,
    };
    Some((still, warning))
}

fn rules(names: &[String]) -> String {
    let named = names.iter().map(|name| match name.starts_with("rule ") {
        // It has no name, and is known by its number.
        true => name.clone(),
        false => format!("the rule \"{name}\""),
    });
    Vec::from_iter(named).join(" or ")
}
