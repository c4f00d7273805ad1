//! A released network is upgraded one member at a time, while it is in use.

use crate::backups::lose;
use crate::contents::{Contents, verify_disk};
use crate::exchanges::exchange;
use crate::workload::Workload;
use crate::{THIS_VERSION, network};

use self::Step::{Elect, Upgrade};

#[derive(Clone, Copy, Debug)]
enum Step {
    Upgrade(&'static str),
    /// Makes this voter the leader, so that both releases get to lead the other.
    Elect(&'static str),
}

#[test]
fn supernodes_first() {
    upgrade_in_order(&[
        Upgrade("sn2"),
        Elect("sn2"),
        Upgrade("sn3"),
        Upgrade("sn1"),
        Upgrade("ann"),
        Upgrade("bob"),
        Upgrade("dan"),
        Upgrade("cyd"),
    ]);
}

#[test]
fn supernodes_last() {
    upgrade_in_order(&[
        Upgrade("cyd"),
        Upgrade("dan"),
        Upgrade("bob"),
        Upgrade("ann"),
        Upgrade("sn1"),
        Upgrade("sn3"),
        Elect("sn2"),
        Upgrade("sn2"),
    ]);
}

fn upgrade_in_order(steps: &[Step]) {
    let net = network::released();
    let mut contents = Contents::make(&net);
    net.ok("ann: backup ~/ann.backup");
    Workload::during(&net, |workload| {
        for (number, step) in steps.iter().enumerate() {
            println!("step {number}: {step:?}");
            workload.before_restart();
            let restarted = match *step {
                Upgrade(name) => net.upgrade(name).map(|_| vec![name]).unwrap(),
                Elect(name) => network::elect(&net, name),
            };
            network::settle(&net);
            workload.after_restart(&restarted);
            println!("{} leads", network::leader(&net, "sn1"));
            restarted.iter().for_each(|name| verify_disk(&net, name));
            contents.check(&net);
            exchange(&net, number);
        }
    });

    net.upgrade("eve").unwrap();
    for member in network::members() {
        verify_disk(&net, member);
        let status = net.ok(&format!("{member}: status"));
        assert_eq!(status["release"], THIS_VERSION, "{member}");
    }

    lose(&net, "ann");
    net.ok("ann: restore ~/ann.backup");
    net.start("ann").unwrap();
    network::settle(&net);
    contents.check(&net);
}
