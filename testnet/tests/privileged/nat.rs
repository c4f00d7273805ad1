//! Two nodes, each behind its own NAT, and a supernode on the "internet" between them. All five
//! machines are network namespaces with no route out.

use crate::support::{EXECUTABLE, Net};
use crate::{OPEN, Undo, shell};

/// Returns what bob's get reports, with NATs that translate by this `nft` statement.
fn get_across_nats(label: &str, translation: &str, size: usize, rate: &str) -> serde_json::Value {
    let net = Net::empty();
    let (ns, dir) = (
        format!("phera{}{label}", std::process::id()),
        net.dir().display(),
    );
    let _undo = Undo(format!(
        "{EXECUTABLE} down --dir {dir}; for n in net nat1 nat2 home1 home2; do ip netns del {ns}-$n; done"
    ));
    shell(&format!(
        "for n in net nat1 nat2 home1 home2; do ip netns add {ns}-$n; ip -n {ns}-$n link set lo up; done
         ip -n {ns}-net link add bridge type bridge
         ip -n {ns}-net addr add 10.77.0.100/24 dev bridge
         ip -n {ns}-net link set bridge up
         for i in 1 2; do
           ip -n {ns}-net link add port$i type veth peer name wan netns {ns}-nat$i
           ip -n {ns}-net link set port$i master bridge up
           ip -n {ns}-nat$i link add lan type veth peer name eth netns {ns}-home$i
           ip -n {ns}-nat$i addr add 10.77.0.$i/24 dev wan
           ip -n {ns}-nat$i addr add 10.77.$i.1/24 dev lan
           ip -n {ns}-home$i addr add 10.77.$i.2/24 dev eth
           ip -n {ns}-nat$i link set wan up
           ip -n {ns}-nat$i link set lan up
           ip -n {ns}-home$i link set eth up
           ip -n {ns}-home$i route add default via 10.77.$i.1
           ip netns exec {ns}-nat$i sh -c 'echo 1 > /proc/sys/net/ipv4/ip_forward'
           ip netns exec {ns}-nat$i nft 'add table ip router
             add chain ip router out {{ type nat hook postrouting priority 100; }}
             add rule ip router out oifname wan {translation}
             add chain ip router in {{ type filter hook input priority 0; policy drop; }}'
         done"
    ));
    let inside = |machine: &str, args: &str| {
        shell(&format!(
            "ip netns exec {ns}-{machine} {EXECUTABLE} --dir {dir} {args}"
        ))
    };
    inside(
        "net",
        "supernode sn1 init --network n --org unimi --listen /ip4/10.77.0.100/tcp/4710",
    );
    inside("net", "start sn1");
    for (machine, node) in [("home1", "alice"), ("home2", "bob")] {
        inside(
            machine,
            &format!(
                "node {node} join {}",
                net.ticket(&format!("sn1: invite {node}"))
            ),
        );
        inside(machine, &format!("start {node}"));
    }
    let bytes = net.publish("alice", "x", size, OPEN);
    net.set_policy("bob", "hosting { permit }");
    let got = net.gets("bob", &format!("alice@unimi/x --limit-rate {rate}"), &bytes);
    net.ok("alice: place x --replicas 1");
    got
}

#[test]
fn where_no_hole_can_be_punched_a_large_file_goes_through_the_relay() {
    assert_eq!(
        get_across_nats("r", "masquerade fully-random", 24 << 20, "1GB")["relayed"],
        24 << 20
    );
}

#[test]
fn where_one_can_the_transfer_goes_direct() {
    let got = get_across_nats("d", "masquerade", 8 << 20, "1MB");
    assert!(got["relayed"].as_u64().unwrap() < 8 << 20, "{got}");
}
