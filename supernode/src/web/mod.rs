//! The supernode's HTTP API and console. The daemon never reads the root key, so whatever needs
//! that is left to the command line.

mod audit;
mod cards;
mod console;

use std::sync::Arc;

use phera_net::metrics::Exposition;
use phera_net::operating::doctor::Diagnosis;
use phera_net::web::{self, Api, Asset, HttpListener, Nothing, Route, Site};
use phera_net::{Period, page_files};
use phera_wire::{Attrs, Identity, Label, MemberName, Profile, Result};
use schemars::JsonSchema;
use serde::Deserialize;

pub(crate) use self::console::Console;
use crate::daemon::Command;
use crate::members::{Conventions, ProfileChange};
use crate::reports::{
    Amended, Done, Invited, LedgerReport, Members, Overview, Shortfalls, ShownProfile, Status,
    TicketIssued, WallsReport, WallsShape,
};
use crate::state::InviteTerms;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct AMember {
    member: MemberName,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Invitation")]
struct InviteRequest {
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
    /// Change it only if this is still its `revision`.
    base: Option<String>,
}

impl Site for Console {
    const PAGE: &[Asset] = page_files![
        "main.js",
        "main.css",
        "overview.js",
        "picture.js",
        "members.js",
        "profile.js",
        "health.js",
        "walls.js",
        "cards.js",
        "audit.js",
    ];

    fn door(&self) -> &HttpListener {
        self.daemon.listener()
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
            .command::<_, ShownProfile>(
                Route::get("/profile", "Show a member's roles and typed attributes"),
                |AMember { member }| Ok(Command::Profile(member)),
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
                async |console, Nothing {}, meter| {
                    let walls = web::run(console, Command::Walls, meter).await?;
                    Ok(WallsShape::from(&WallsReport {
                        walls,
                        as_matrices: true,
                    }))
                },
            )
            .operation(
                Route::post("/invite", "Make a single-use ticket for a node"),
                async |console, invitation, _| invite(console, invitation).await,
            )
            .command::<_, Amended>(
                Route::post("/amend", "Change a member's attributes or roles"),
                amend,
            )
            .command::<_, Done>(
                Route::post("/revoke", "Expel a node, and cancel its unused tickets"),
                |AMember { member }| Ok(Command::Revoke(member)),
            )
    }

    fn readiness(&self) -> Result<()> {
        self.daemon.check_in_service()
    }

    fn has_caught_up(&self) -> bool {
        self.daemon.has_caught_up()
    }

    fn measure(&self, metrics: &mut Exposition) {
        self.daemon.expose(metrics);
    }
}

async fn invite(console: Arc<Console>, invitation: InviteRequest) -> Result<Invited> {
    let secret = Identity::generate();
    let profile = Profile {
        name: invitation.member.clone(),
        attrs: Attrs::from_pairs(&invitation.attrs)?,
        roles: invitation.roles.into_iter().collect(),
    };
    let members = web::run(console.clone(), Command::Members, Default::default()).await?;
    let overview: Overview =
        web::run(console.clone(), Command::Overview, Default::default()).await?;
    let known = Conventions::new(members, overview.policy_roles);
    let warnings = known.slips(&profile.name, &profile.attrs, &profile.roles);
    let command = Command::Invite {
        ticket: secret.key(),
        terms: InviteTerms::Node(profile),
        life: invitation.expires,
    };
    let TicketIssued { expires } = web::run(console.clone(), command, Default::default()).await?;
    Ok(Invited {
        ticket: console.daemon.node_ticket(&secret),
        member: invitation.member,
        expires: expires.to_string(),
        warnings,
    })
}

fn amend(it: Amendment) -> Result<Command> {
    Ok(Command::Amend {
        member: it.member,
        change: ProfileChange::new(&it.attrs, &it.unset, it.roles, it.drop_roles)?
            .based_on(it.base),
    })
}
