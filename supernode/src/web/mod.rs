//! The supernode's HTTP API and console. The daemon never reads the root key, so whatever needs
//! that is left to the command line.

mod audit;
mod cards;

use std::sync::Arc;

use phera_net::metrics::Exposition;
use phera_net::operating::doctor::Diagnosis;
use phera_net::web::{self, Api, Asset, HttpListener, Nothing, Route, Site};
use phera_net::{Period, page_files};
use phera_wire::{Attrs, Identity, Label, MemberName, Profile, Result, TicketKind, Time};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::cli::{WallsReport, WallsShape};
use crate::commands::{Change, Command};
use crate::daemon::Daemon;
use crate::keeper::Shortfalls;
use crate::registrar::Terms;
use crate::reports::{Done, Invited, LedgerReport, Members, Status, ticket};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct AMember {
    member: MemberName,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Invitation {
    member: MemberName,
    /// Each `K=V`, as for `--attr`.
    #[serde(default)]
    attrs: Vec<String>,
    #[serde(default)]
    roles: Vec<Label>,
    /// How long the ticket can be used, such as `12h`.
    #[schemars(with = "Option<String>")]
    expires: Option<Period>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Amendment {
    member: MemberName,
    /// Attributes to set, each `K=V`.
    #[serde(default)]
    attrs: Vec<String>,
    /// Attributes to remove.
    #[serde(default)]
    unset: Vec<String>,
    /// Roles to add.
    #[serde(default)]
    roles: Vec<Label>,
    #[serde(default)]
    drop_roles: Vec<Label>,
}

impl Site for Daemon {
    const PAGE: &[Asset] = page_files![
        "main.js",
        "main.css",
        "overview.js",
        "picture.js",
        "members.js",
        "health.js",
        "walls.js",
        "cards.js",
        "audit.js",
    ];

    fn door(&self) -> &HttpListener {
        &self.door
    }

    fn api() -> Api<Self> {
        cards::routes(audit::routes(Api::default()))
            .command::<_, Status>(
                Route::get("/status", "Show this supernode and the others"),
                |Nothing {}| Ok(Command::Status),
            )
            .command::<_, Diagnosis>(
                Route::get(
                    "/doctor",
                    "Check clock, reachability, certificates and disk",
                ),
                |Nothing {}| Ok(Command::Doctor),
            )
            .command::<_, Members>(
                Route::get(
                    "/members",
                    "List the network's nodes, and unused invitations",
                ),
                |Nothing {}| Ok(Command::Members),
            )
            .command::<_, LedgerReport>(
                Route::get("/ledger", "Show the ledger's leader and voters"),
                |Nothing {}| Ok(Command::Ledger),
            )
            .command::<_, Shortfalls>(
                Route::get("/repairs", "List the items that it found short of replicas"),
                |Nothing {}| Ok(Command::Repairs),
            )
            .operation(
                Route::get("/walls", "Show the walls around subjects and datasets"),
                async |daemon, Nothing {}, meter| {
                    let walls = web::run(daemon, Command::Walls, meter).await?;
                    Ok(WallsShape::from(&WallsReport {
                        walls,
                        as_matrices: true,
                    }))
                },
            )
            .operation(
                Route::post("/invite", "Make a single-use ticket for a node"),
                async |daemon, invitation, _| invite(daemon, invitation).await,
            )
            .command::<_, Done>(
                Route::post("/amend", "Change a member's attributes or roles"),
                amend,
            )
            .command::<_, Done>(
                Route::post("/revoke", "Expel a node, and cancel its unused tickets"),
                |AMember { member }| Ok(Command::Revoke(member)),
            )
    }

    fn readiness(&self) -> Result<()> {
        let now = self.now();
        self.state().trust.supernode(self.me(), now)?;
        self.check_in_touch(now)
    }

    fn measure(&self, metrics: &mut Exposition) {
        self.expose(metrics);
    }
}

async fn invite(daemon: Arc<Daemon>, invitation: Invitation) -> Result<Invited> {
    let secret = Identity::generate();
    let command = Command::Invite {
        ticket: secret.key(),
        terms: Terms::Node(Profile {
            name: invitation.member.clone(),
            attrs: Attrs::from_pairs(&invitation.attrs)?,
            roles: invitation.roles.into_iter().collect(),
        }),
        life: invitation.expires,
    };
    let expires: Time = web::run(daemon.clone(), command, Default::default()).await?;
    Ok(Invited {
        ticket: ticket(
            &daemon.state().trust,
            daemon.me(),
            TicketKind::Node,
            &secret,
        ),
        member: invitation.member,
        expires: expires.to_string(),
    })
}

fn amend(it: Amendment) -> Result<Command> {
    Ok(Command::Amend {
        member: it.member,
        change: Change::new(&it.attrs, &it.unset, it.roles, it.drop_roles)?,
    })
}
