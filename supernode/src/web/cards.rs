//! Cards and switches. A card is created on the command line alone, which puts its key on disk
//! before the card exists.

use phera_net::web::{Api, Nothing, Route};
use phera_policy::nfc;
use phera_policy::roles::CardEvent;
use phera_wire::{MemberName, Result};
use schemars::JsonSchema;
use serde::Deserialize;

use super::console::Console;
use crate::daemon::Command;
use crate::members::CardCommand;
use crate::reports::{CardChanged, Cards, Done, Loans, Switches};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ACard {
    /// With its organisation, such as `spare-1@unimi`.
    card: MemberName,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Lending {
    /// If absent, a ready spare that matches the member's roles.
    card: Option<MemberName>,
    to: MemberName,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Throw {
    switch: String,
    on: bool,
}

fn report(ACard { card }: ACard, event: CardEvent) -> Result<Command> {
    Ok(Command::Card(CardCommand::Report { card, event }))
}

pub(super) fn routes(api: Api<Console>) -> Api<Console> {
    api.command::<_, Cards>(
        Route::get("/cards", "List the cards, and who has each"),
        |Nothing {}| Ok(Command::Card(CardCommand::List)),
    )
    .command::<_, Loans>(
        Route::get("/cards/history", "List a card's loans"),
        |ACard { card }| Ok(Command::Card(CardCommand::History(card))),
    )
    .command::<_, CardChanged>(
        Route::post("/cards/lend", "Bind a card to a member"),
        |Lending { card, to }| Ok(Command::Card(CardCommand::Lend { card, to })),
    )
    .command::<_, CardChanged>(Route::post("/cards/return", "Take a card back"), |card| {
        report(card, CardEvent::Return)
    })
    .command::<_, CardChanged>(
        Route::post("/cards/suspend", "Stop a card for now"),
        |card| report(card, CardEvent::Suspend),
    )
    .command::<_, CardChanged>(Route::post("/cards/resume", "Let it work again"), |card| {
        report(card, CardEvent::Resume)
    })
    .command::<_, CardChanged>(Route::post("/cards/lost", "Report a card lost"), |card| {
        report(card, CardEvent::Lost)
    })
    .command::<_, CardChanged>(
        Route::post("/cards/retire", "End a card's service"),
        |card| report(card, CardEvent::Retire),
    )
    .command::<_, Switches>(
        Route::get("/switches", "List the network's switches"),
        |Nothing {}| Ok(Command::Switches),
    )
    .command::<_, Done>(
        Route::post(
            "/switches",
            "Throw a switch that this supernode's certificate names",
        ),
        |Throw { switch, on }| {
            let (name, is_on) = (nfc(&switch).into(), on);
            Ok(Command::Throw { name, is_on })
        },
    )
}
