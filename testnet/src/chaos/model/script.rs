//! The commands and other actions that make up each step.

use super::action::Action::{self, *};
use super::action::{OUTPUT, TICKET};
use super::cast::{CardId, ItemId, Shape, Who};
use super::content::RANGE;
use super::reference::{BRIEF_DAYS, Model};
use super::step::{Asker, CardEvent, Extent, Hosting, Medium, Query, Read, Share, Step};
use super::texts;

/// The subcommands that no step runs, and why not.
pub(super) const NOT_RUN: [(&str, &str); 5] = [
    (
        "phera-supernode init",
        "every run begins with it, and a network has one founder",
    ),
    (
        "phera-node completions",
        "it reads and changes no member's state",
    ),
    (
        "phera-node manual",
        "it reads and changes no member's state",
    ),
    (
        "phera-supernode completions",
        "it reads and changes no member's state",
    ),
    (
        "phera-supernode manual",
        "it reads and changes no member's state",
    ),
];

/// A large version takes ten seconds at this rate, twice as long as a withdrawal may.
const SLOWLY: &str = " --limit-rate 40KB";

pub(super) fn script(model: &Model, step: &Step) -> Vec<Action> {
    let voucher = |who: &Who| model.voucher(who.org());
    match step {
        Step::Publish {
            item,
            marker,
            rules,
            dataset,
            index,
        } => {
            let mut actions = vec![Make(item.shape, *marker)];
            actions.extend(
                rules
                    .iter()
                    .map(|rules| Write("policy", texts::item_policy(rules))),
            );
            let policy = flag(rules.is_some(), " --policy policy");
            let dataset = dataset.map_or(String::new(), |dataset| {
                format!(" --dataset {}", dataset.name())
            });
            let index = index.map_or("", |on| {
                if on {
                    " --index-files"
                } else {
                    " --no-index-files"
                }
            });
            actions.push(Try(
                item.owner,
                format!(
                    "publish {marker} --name {}{policy}{dataset}{index}",
                    item.path()
                ),
            ));
            actions
        }
        Step::Put(who, item, marker) => vec![
            Make(item.shape, *marker),
            Try(*who, format!("put {item} {marker}")),
        ],
        Step::Get(read) => get(model, read, ""),
        Step::Interrupt(read) | Step::Withdraw(read, _) | Step::Roam(read, _) => {
            get(model, read, SLOWLY)
        }
        Step::Place(item, replicas) => vec![Try(
            item.owner,
            format!("place {item} --replicas {replicas}"),
        )],
        Step::SetRules(item, rules) => vec![
            Write("policy", texts::item_policy(rules)),
            Try(item.owner, format!("policy set policy --item {item}")),
        ],
        Step::Share(item, share) => vec![Try(item.owner, share_command(model, *item, share))],
        Step::Unshare(item, with) => vec![Try(item.owner, format!("unshare {item} {with}"))],
        Step::Remove(item, marker) => {
            let version = marker.map(|marker| version_flag(model, marker));
            vec![Try(
                item.owner,
                format!("remove {item}{}", version.unwrap_or_default()),
            )]
        }
        Step::ClearReplica(host, item) => vec![Try(*host, format!("remove {item}"))],
        Step::SetHosting(who, hosting) => set_hosting(model, *who, *hosting),
        Step::Confirm(asker) => vec![Try(asker.node, format!("confirm present{}", acting(asker)))],
        Step::SetCredit { author, of, credit } => vec![Try(
            *author,
            format!("adjust credit --of {of} --set {credit}"),
        )],
        Step::AddSchema(who) => vec![
            Write("doc.xsd", texts::SCHEMA.into()),
            Try(*who, "schema add doc doc.xsd".into()),
        ],
        Step::RemoveSchema(who) => vec![Try(*who, "schema remove doc".into())],
        Step::Ask(asker, query, item) => ask(model, asker, *query, *item),

        Step::SetStaff {
            who,
            staff,
            by_import: true,
        } => vec![
            Write(
                "staff.csv",
                format!(
                    "name,org,roles\n{},{},{}",
                    who.name(),
                    who.org().name(),
                    flag(*staff, "staff")
                ),
            ),
            Try(voucher(who), "import staff.csv".into()),
        ],
        Step::SetStaff { who, staff, .. } => {
            vec![Try(
                voucher(who),
                format!("amend {who} --{}role staff", flag(!staff, "drop-")),
            )]
        }
        Step::Card(card, event) => vec![Try(model.voucher(card.org), card_command(*card, *event))],
        Step::Reinstate(who) => vec![Try(voucher(who), format!("card restore {who}"))],
        Step::Switch(on) => vec![Try(
            Who::Sn1,
            format!("switch alarm {}", if *on { "on" } else { "off" }),
        )],
        Step::SetNetwork(rules) => vec![
            Write("network", texts::network_policy(*rules)),
            Try(Who::Sn1, "policy set network".into()),
        ],
        Step::Revoke(who) => vec![Try(voucher(who), format!("revoke {who}"))],
        Step::Rekey(who) => {
            let invite = invite(model, *who, model.members[who].staff);
            vec![
                invite,
                stop(*who),
                Run(*who, format!("rekey {TICKET}")),
                Start(*who),
            ]
        }
        Step::ReuseName(who) => {
            let mut actions = vec![
                invite(model, *who, false),
                stop(*who),
                Wipe(*who),
                capacity(*who, Hosting::Open),
            ];
            actions.extend([Run(*who, format!("join {TICKET}")), Start(*who)]);
            actions.extend(node_policy(*who, Hosting::Open));
            actions
        }
        Step::AddSupernode => vec![
            Run(Who::Sn1, "invite sn3 --supernode --org c".into()),
            Set(
                Who::Sn3,
                "clock_offset",
                format!("{}h", 24 * model.days_ahead),
            ),
            Run(Who::Sn3, format!("join {TICKET}")),
            Start(Who::Sn3),
        ],
        Step::HandOver => vec![Try(Who::Sn1, "certify sn1 --drop-org c".into())],
        Step::Retire(who) => vec![
            Run(
                Who::Sn1,
                format!("certify sn1 --vouch-for {}", who.org().name()),
            ),
            Run(Who::Sn1, format!("retire {who}")),
            stop(*who),
        ],

        Step::Stop(who) => vec![stop(*who)],
        Step::Kill(who) => vec![Kill(*who)],
        Step::Start(who) => vec![Start(*who)],
        Step::Save(who, Medium::Snapshot) => vec![Snapshot(*who)],
        Step::Save(who, Medium::Backup) => vec![
            Delete(backup(*who)),
            Try(*who, format!("backup {}", backup(*who))),
        ],
        Step::GoBack(who) => go_back(*who, model.saves[who].medium),
        Step::Clone(who) => vec![Twin(*who), stop(*who), Start(*who)],
        Step::Upgrade(who) => vec![stop(*who), InstallThisBuild(*who), Start(*who)],
        Step::Skew(who, seconds) => vec![
            stop(*who),
            Set(*who, "clock_offset", format!("{seconds}s")),
            Start(*who),
        ],
        Step::Clocks(days) => {
            let all = || model.members.keys().copied();
            let set = all().map(|who| Set(who, "clock_offset", format!("{}h", 24 * days)));
            all()
                .rev()
                .map(stop)
                .chain(set)
                .chain(all().map(Start))
                .collect()
        }
        Step::FillDisk(who) => vec![stop(*who), Mount(*who), Start(*who), Fill(*who)],
        Step::FreeDisk(who) => vec![Free(*who)],
        Step::SetLine(who, kind) => vec![Rewire(*who, *kind)],
        Step::Move(who) => vec![Renumber(*who), Try(*who, "reconnect".into())],
        Step::Reconnect(who) => vec![Try(*who, "reconnect".into())],
    }
}

/// A step as lines for a person to read.
pub(super) fn tell(model: &Model, step: &Step) -> Vec<String> {
    let mut lines = Vec::from_iter(
        script(model, step)
            .iter()
            .map(|action| action.to_string().replace('\n', " / ")),
    );
    lines.retain(|line| !line.is_empty());
    match step {
        Step::Interrupt(_) => lines.push("(Ctrl-C, once bytes have arrived)".into()),
        Step::Roam(_, who) => lines.push(format!("(during that get) {}", Action::Renumber(*who))),
        Step::Withdraw(_, change) => lines.extend(
            tell(model, change)
                .iter()
                .map(|line| format!("(during that get) {line}")),
        ),
        Step::Clocks(days) => {
            lines = vec![format!(
                "(stop every daemon, set its clock {days} days ahead, and run it)"
            )]
        }
        _ => {}
    }
    lines
}

fn flag(is_given: bool, words: &str) -> &str {
    if is_given { words } else { "" }
}

fn stop(who: Who) -> Action {
    Run(who, "stop".into())
}

fn backup(who: Who) -> String {
    format!("{}.backup", who.name())
}

fn acting(asker: &Asker) -> String {
    let card = asker.card.map(|card| format!(" --card {card}.card"));
    card.unwrap_or_default() + flag(asker.as_staff, " --role staff")
}

fn version_flag(model: &Model, marker: super::cast::Marker) -> String {
    let version = model
        .version(marker)
        .map(|(_, version)| format!(" --version {}", version.number));
    version.unwrap_or_default()
}

fn get(model: &Model, read: &Read, rate: &str) -> Vec<Action> {
    let path = match read.extent {
        Extent::Whole | Extent::Names => "",
        Extent::Range => flag(read.item.shape == Shape::Dir, "/a"),
        Extent::OneFile => "/a",
        Extent::Mistyped => "/typo",
    };
    let version = read
        .version
        .map(|marker| version_flag(model, marker))
        .unwrap_or_default();
    let (accept, acting) = (flag(read.accept, " --accept licence"), acting(&read.asker));
    // Standard output has the report.
    let output = if read.piped { "/dev/stderr" } else { OUTPUT };
    let command = match (read.extent, read.item) {
        (Extent::Names, item) => format!("ls {item} -R"),
        (Extent::Range, item) => {
            format!("cat {item}{path} --range {}-{}", RANGE.start(), RANGE.end())
        }
        (_, item) => format!("get {item}{path} -o {output}"),
    };
    let words = format!("{command}{version}{accept}{acting}{rate}");
    vec![Delete(OUTPUT.into()), Try(read.asker.node, words)]
}

fn share_command(model: &Model, item: ItemId, share: &Share) -> String {
    let until = format!(" --until {}", texts::date_in(model.days_ahead + BRIEF_DAYS));
    let options = [
        (share.staff, " --role staff"),
        (share.put, " --put"),
        (share.brief, &until),
    ];
    let options = options.map(|(is_given, words)| flag(is_given, words));
    format!("share {item} {}{}", share.with, options.concat())
}

fn invite(model: &Model, who: Who, staff: bool) -> Action {
    let (name, org) = (who.name(), who.org());
    Run(
        model.voucher(org),
        format!(
            "invite {name} --org {}{}",
            org.name(),
            flag(staff, " --role staff")
        ),
    )
}

fn capacity(who: Who, hosting: Hosting) -> Action {
    Set(
        who,
        "capacity",
        if hosting == Hosting::NoRoom {
            "1 B"
        } else {
            "1 GB"
        }
        .into(),
    )
}

fn node_policy(who: Who, hosting: Hosting) -> [Action; 2] {
    [
        Write("hosting", texts::node_policy(hosting).into()),
        Try(who, "policy set hosting".into()),
    ]
}

fn set_hosting(model: &Model, who: Who, hosting: Hosting) -> Vec<Action> {
    let mut actions = Vec::new();
    if [hosting, model.members[&who].hosting].contains(&Hosting::NoRoom) {
        actions.extend([stop(who), capacity(who, hosting), Start(who)]);
    }
    actions.extend(node_policy(who, hosting));
    actions
}

fn card_command(card: CardId, event: CardEvent) -> String {
    match event {
        CardEvent::Create => format!(
            "card create {card} --role staff -o {card}.card{}",
            flag(!card.spare, " --visitor")
        ),
        CardEvent::Lend(to) => format!("card lend {card} --to {to}"),
        CardEvent::Return => format!("card return {card}"),
        CardEvent::Suspend => format!("card suspend {card}"),
        CardEvent::Resume => format!("card resume {card}"),
        CardEvent::Lost => format!("card lost {card}"),
        CardEvent::Retire => format!("card retire {card}"),
    }
}

fn go_back(who: Who, medium: Medium) -> Vec<Action> {
    let mut actions = match medium {
        Medium::Snapshot => vec![Kill(who), Wipe(who), RollBack(who)],
        Medium::Backup => vec![
            stop(who),
            Wipe(who),
            Run(who, format!("restore {}", backup(who))),
        ],
    };
    // A backup leaves the root key out.
    if (who, medium) == (Who::Sn1, Medium::Backup) {
        actions.splice(
            ..0,
            [
                Delete("root.txt".into()),
                Run(who, "root-key backup root.txt".into()),
            ],
        );
        actions.push(Run(who, "root-key restore root.txt".into()));
    }
    actions.push(Start(who));
    actions
}

fn ask(model: &Model, asker: &Asker, query: Query, item: ItemId) -> Vec<Action> {
    let acting = acting(asker);
    let mut actions = Vec::new();
    if matches!(query, Query::CheckPolicy | Query::EvalPolicy) {
        let request = r#"{"subject": {"name": "di", "roles": []}, "env": {"roles": []}}"#;
        actions.push(Write(
            "policy",
            texts::item_policy(&model.items[&item].rules),
        ));
        actions.push(Write("request", request.into()));
    }
    let words = match query {
        Query::Search => &format!("search{acting}"),
        Query::SearchBeginning => &format!("search di*{acting}"),
        Query::SearchFiles => &format!("search dir b{acting}"),
        Query::Access => &format!("access {item}"),
        Query::AccessOf(who) => &format!("access --member {who}"),
        Query::Versions => &format!("versions {item}{acting}"),
        Query::Explain => &format!("explain {item}{acting}"),
        Query::Terms => &format!("terms {item}{acting}"),
        Query::Ls => "ls",
        Query::Usage => "usage",
        Query::Audit => "audit",
        Query::Preview => &format!("preview --item {item} --as name=di,org=c"),
        Query::ShowPolicy => &format!("policy show --item {item}"),
        Query::CheckPolicy => "policy check policy",
        Query::EvalPolicy => "policy eval policy --request request --block access",
        Query::Schemas => "schema ls",
        Query::Offline => "offline",
        Query::Scrub => "scrub",
        Query::Status => "status",
        Query::Doctor => "doctor",
        Query::VerifyTrail => "audit verify",
        Query::Members => "members",
        Query::Ledger => "ledger",
        Query::Walls => "walls",
        Query::Cards => "card list",
        Query::Loans(card) => &format!("card history {card}"),
        Query::Switches => "switch",
        Query::Reconcile => "audit reconcile",
        Query::Repairs => "repairs",
    };
    actions.push(Try(asker.node, words.to_owned()));
    actions
}
