//! Bringing a topology up, with the same commands that operators and users would type.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering};

use phera_net::{IoContext, Program};
use phera_wire::{Error, Result};

use crate::testnet::TOPOLOGY_FILE;
use crate::topology::{NodeSpec, SupernodeSpec};
use crate::{Member, Testnet, Topology, wait_for};

const LOOPBACK: &str = "/ip4/127.0.0.1/tcp/0";
const AT_ONCE: usize = 16;

pub(crate) fn build(testnet: &Testnet, topology: &Topology) -> Result<()> {
    check_folders_are_free(testnet, topology)?;
    fs::create_dir_all(testnet.dir()).at("create", testnet.dir())?;
    let builder = Builder { testnet, topology };
    let founder = builder.found()?;
    in_parallel(&topology.supernodes[1..], |supernode| {
        builder.add_supernode(&founder, supernode)
    })?;
    wait_until_linked(testnet)?;
    in_parallel(&topology.nodes, |node| builder.add_node(node))?;
    let voters = 1 + topology.supernodes[1..]
        .iter()
        .filter(|supernode| supernode.voter)
        .count();
    wait_for("the ledger has all its voters", || {
        testnet.check_not_halted()?;
        Ok((founder.run(["ledger"])?.json["voters"]
            .as_array()
            .map(Vec::len)
            == Some(voters))
        .then_some(()))
    })?;
    // Written last, so that only a complete testnet is ever started again.
    let record = testnet.dir().join(TOPOLOGY_FILE);
    fs::write(&record, toml::to_string(topology).map_err(Error::failed)?).at("write", &record)
}

pub(crate) fn check_folders_are_free(testnet: &Testnet, topology: &Topology) -> Result<()> {
    if let Some(taken) = topology
        .names()
        .map(|name| testnet.dir().join(name.as_str()))
        .find(|folder| folder.exists())
    {
        return Err(Error::bad_input(format_args!(
            "{} already exists; choose an empty folder with --dir",
            taken.display()
        )));
    }
    Ok(())
}

/// Enrols and starts one more of the topology's nodes.
pub(crate) fn add_node(testnet: &Testnet, topology: &Topology, node: &NodeSpec) -> Result<()> {
    Builder { testnet, topology }.add_node(node)
}

/// Starts whichever members are not running.
pub(crate) fn restart(testnet: &Testnet) -> Result<()> {
    let stopped = testnet
        .members()
        .into_iter()
        .filter(|member| !member.home.is_running());
    let (supernodes, nodes): (Vec<_>, Vec<_>) =
        stopped.partition(|member| member.home.program() == Program::Supernode);
    let start = |member: &Member| testnet.start(&member.name).map(drop);
    in_parallel(&supernodes, start)?;
    wait_until_linked(testnet)?;
    in_parallel(&nodes, start)
}

struct Builder<'a> {
    testnet: &'a Testnet,
    topology: &'a Topology,
}

impl Builder<'_> {
    fn found(&self) -> Result<Member> {
        let spec = &self.topology.supernodes[0];
        let (founder, name) = (
            self.testnet.supernode(spec.name.as_str()),
            spec.name.as_str(),
        );
        let listen = prepare(&founder, &self.topology.supernode_settings(spec))?;
        founder.ok([
            "init",
            "--network",
            "testnet",
            "--org",
            spec.org.as_str(),
            "--name",
            name,
        ]
        .iter()
        .chain(listen))?;
        self.testnet.start(name)?;

        let partners = self
            .topology
            .nodes
            .iter()
            .map(|node| &node.org)
            .filter(|org| self.topology.voucher(org).org != **org);
        let vouching: Vec<_> = partners
            .flat_map(|org| ["--vouch-for", org.as_str()])
            .collect();
        if !vouching.is_empty() {
            founder.ok(["certify", name].iter().chain(&vouching))?;
        }
        self.topology
            .policy
            .iter()
            .try_for_each(|policy| set_policy(&founder, policy))?;
        Ok(founder)
    }

    fn add_supernode(&self, founder: &Member, spec: &SupernodeSpec) -> Result<()> {
        let supernode = self.testnet.supernode(spec.name.as_str());
        let invite = [
            "invite",
            spec.name.as_str(),
            "--supernode",
            "--org",
            spec.org.as_str(),
        ];
        let invited = founder.ok(invite.into_iter().chain(spec.voter.then_some("--voter")))?;
        self.join(
            &supernode,
            &invited,
            &self.topology.supernode_settings(spec),
        )
        .map(drop)
    }

    fn add_node(&self, spec: &NodeSpec) -> Result<()> {
        let node = self.testnet.node(spec.name.as_str());
        let mut invite = vec![
            "invite".to_owned(),
            spec.name.to_string(),
            format!("--org={}", spec.org),
        ];
        invite.extend(spec.attr_pairs().map(|pair| format!("--attr={pair}")));
        invite.extend(spec.roles.iter().map(|role| format!("--role={role}")));
        let invited = self
            .testnet
            .supernode(self.topology.voucher(&spec.org).name.as_str())
            .ok(invite)?;
        if !self.join(&node, &invited, &self.topology.node_settings(spec))? {
            wait_for(&format!("{} is attached", spec.name), || {
                self.testnet.check_not_halted()?;
                Ok(node.ok(["status"])?["supernode"].as_str().map(drop))
            })?;
        }
        spec.policy
            .iter()
            .try_for_each(|policy| set_policy(&node, policy))
    }

    /// Returns whether the daemon started with nothing to warn of.
    fn join(
        &self,
        member: &Member,
        invited: &serde_json::Value,
        settings: &toml::Table,
    ) -> Result<bool> {
        let listen = prepare(member, settings)?;
        member.ok(["join", invited["ticket"].as_str().unwrap_or_default()]
            .iter()
            .chain(listen))?;
        Ok(self.testnet.start(&member.name)?.warnings.is_empty())
    }
}

/// Writes a member's settings, and returns the arguments that keep it on loopback, unless it has a
/// machine of its own.
fn prepare(member: &Member, settings: &toml::Table) -> Result<&'static [&'static str]> {
    member.home.create()?;
    member.home.add_settings(&settings.to_string())?;
    Ok(
        if settings.contains_key("listen") || member.machine.is_some() {
            &[]
        } else {
            &["--listen", LOOPBACK]
        },
    )
}

fn set_policy(member: &Member, policy: &str) -> Result<()> {
    let file = member.home.path("topology.policy");
    fs::write(&file, policy).at("write", &file)?;
    member
        .ok(["policy".as_ref(), "set".as_ref(), file.as_os_str()])
        .map(drop)
}

/// Waits until every running supernode has reached every other that is still in the network.
fn wait_until_linked(testnet: &Testnet) -> Result<()> {
    for supernode in testnet
        .members()
        .iter()
        .filter(|member| member.home.program() == Program::Supernode)
    {
        wait_for(
            &format!("{} has reached the other supernodes", supernode.name),
            || {
                let status = supernode.ok(["status"])?;
                let mut others = status["supernodes"].as_array().into_iter().flatten();
                Ok(others.all(|other| other["status"] != "down").then_some(()))
            },
        )?;
    }
    Ok(())
}

pub(crate) fn in_parallel<T: Sync>(
    tasks: &[T],
    run: impl Fn(&T) -> Result<()> + Sync,
) -> Result<()> {
    let next = AtomicUsize::new(0);
    let work = || {
        let mut mine = std::iter::from_fn(|| tasks.get(next.fetch_add(1, Ordering::Relaxed)));
        mine.try_for_each(&run)
            .inspect_err(|_| next.store(tasks.len(), Ordering::Relaxed))
    };
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..tasks.len().min(AT_ONCE))
            .map(|_| scope.spawn(work))
            .collect();
        workers.into_iter().try_for_each(|worker| {
            worker
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    })
}
