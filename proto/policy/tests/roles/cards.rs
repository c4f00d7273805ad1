use phera_policy::roles::CardAction::*;
use phera_policy::roles::CardEvent::*;
use phera_policy::roles::CardKind::*;
use phera_policy::roles::Roles;

use crate::{assert_refused, roles};

#[test]
fn by_default_a_spare_stands_in_for_the_credential_until_it_is_gone() {
    let defaults = Roles::default();
    assert_eq!(
        defaults.card_actions(Lend, Spare),
        [SuspendCredential, ReturnOthers]
    );
    for event in [Return, Lost, Retire] {
        assert_eq!(defaults.card_actions(event, Spare), [RestoreCredential]);
    }
    assert_eq!(defaults.card_actions(Suspend, Spare), []);
    assert_eq!(defaults.card_actions(Lend, Visitor), []);
}

#[test]
fn written_rules_replace_the_defaults_and_add_up() {
    let written = roles(
        "cards { on suspend suspend others  on return retire card
                 on return visitor resume others, retire card }",
    );
    assert_eq!(written.card_actions(Lend, Spare), []);
    assert_eq!(written.card_actions(Suspend, Spare), [SuspendOthers]);
    assert_eq!(written.card_actions(Return, Spare), [RetireCard]);
    assert_eq!(
        written.card_actions(Return, Visitor),
        [RetireCard, ResumeOthers]
    );
    assert_eq!(roles("cards {}").card_actions(Lend, Spare), []);
}

#[test]
fn slips_are_named() {
    assert_refused("cards { on lent retire card }", "did you mean `lend`?");
    assert_refused(
        "cards { on lost retire cards }",
        "did you mean `retire card`?",
    );
    assert_refused("cards { on lost spare }", "expected an action");
    assert_refused(
        "cards { on lost retire card return others }",
        "expected `on` or `}`",
    );
    assert_refused("cards {} cards {}", "already a block `cards`");
}
