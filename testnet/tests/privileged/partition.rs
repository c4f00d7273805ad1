//! Three sites on one bridge, each a network namespace with a voter, an owner and a reader. The
//! leader's site is cut off while its own members go on asking it.

use crate::race::{NETWORK_POLICY, race};
use crate::support::{EXECUTABLE, Net};
use crate::{Undo, shell};

#[test]
fn no_quota_is_exceeded_and_no_wall_crossed_while_the_leader_is_cut_off() {
    let net = Net::empty();
    let (ns, dir) = (format!("phera{}p", std::process::id()), net.dir().display());
    let _undo = Undo(format!(
        "{EXECUTABLE} down --dir {dir}; for n in 0 1 2 3; do ip netns del {ns}-$n; done"
    ));
    shell(&format!(
        "ip netns add {ns}-0
         ip -n {ns}-0 link add bridge up type bridge
         for i in 1 2 3; do
           ip netns add {ns}-$i
           ip -n {ns}-0 link add port$i type veth peer name eth netns {ns}-$i
           ip -n {ns}-0 link set port$i master bridge up
           ip -n {ns}-$i addr add 10.78.0.$i/24 dev eth
           ip -n {ns}-$i link set eth up
           ip -n {ns}-$i link set lo up
         done"
    ));
    let inside = |site: usize, args: &str| {
        shell(&format!(
            "ip netns exec {ns}-{site} {EXECUTABLE} --dir {dir} {args}"
        ))
    };
    for site in 1..=3 {
        let joining = match site {
            1 => "init --network n --org org".to_owned(),
            _ => format!(
                "join {}",
                net.ticket(&format!(
                    "sn1: invite sn{site} --supernode --org org --voter"
                ))
            ),
        };
        inside(
            site,
            &format!("supernode sn{site} {joining} --listen /ip4/10.78.0.{site}/tcp/4710"),
        );
        inside(site, &format!("start sn{site}"));
        for node in [format!("h{site}"), format!("r{site}")] {
            inside(
                site,
                &format!(
                    "node {node} join {}",
                    net.ticket(&format!("sn1: invite {node}"))
                ),
            );
            net.node(&node)
                .home()
                .add_settings(&format!("supernode = 'sn{site}'\n"))
                .unwrap();
            inside(site, &format!("start {node}"));
        }
    }
    net.write("network", NETWORK_POLICY);
    net.ok("sn1: policy set ~/network");
    net.until("sn1: ledger", |ledger| ledger["voters"][2].is_string());

    race(&net, |leader, let_some_through| {
        let_some_through();
        let site = leader().replace("sn", "");
        shell(&format!("ip -n {ns}-0 link set port{site} nomaster"));
        net.until(
            &format!("sn{}: ledger", site.parse::<usize>().unwrap() % 3 + 1),
            |ledger| ledger["leader"] != format!("sn{site}@org"),
        );
        net.fails(5, "needs the ledger", &format!("sn{site}: walls"));
        shell(&format!("ip -n {ns}-0 link set port{site} master bridge"));
        let_some_through();
    });
}
