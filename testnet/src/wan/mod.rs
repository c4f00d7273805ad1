//! Machines in network namespaces, joined by lines that delay, limit and lose packets. It needs root.

mod line;
mod namespace;
mod router;

use std::collections::HashMap;
use std::ffi::OsStr;
use std::net::Ipv4Addr;
use std::process::Command;
use std::sync::Arc;

use parking_lot::Mutex;
use phera_wire::{Error, Result};

pub use self::line::Line;
pub(crate) use self::namespace::Namespace;
use self::router::Port;

/// A wide-area network on this one machine. Nothing in it can reach anything else.
///
/// [`Testnet::on_wan`](crate::Testnet::on_wan) runs each member on the machine of its name.
pub struct Wan {
    ports: Arc<Mutex<Vec<Port>>>,
    /// Each with the number of its port.
    machines: HashMap<String, (usize, Arc<Namespace>)>,
}

impl Wan {
    /// One machine for each name, on an ideal line.
    pub fn new<'a>(names: impl IntoIterator<Item = &'a str>) -> Result<Self> {
        let (mut ports, mut machines) = (Vec::new(), HashMap::new());
        for (name, number) in names.into_iter().zip(1..=u8::MAX) {
            let (namespace, address) = (Namespace::new()?, Ipv4Addr::new(10, 78, number, 1));
            let device = namespace.enter(|| {
                let device = tun_rs::DeviceBuilder::new().name("wan").build_sync();
                let device = device.and_then(|it| it.set_nonblocking(true).map(|()| it));
                let device =
                    device.map_err(|error| Error::failed(error).context("/dev/net/tun"))?;
                let script = format!(
                    "ip link set lo up; ip addr add {address}/16 dev wan
                     ip link set wan up mtu 1500 txqueuelen 10000"
                );
                shell(&script, &[]).map(|()| device)
            })?;
            machines.insert(name.to_owned(), (ports.len(), Arc::new(namespace)));
            ports.push(Port::new(device, address));
        }
        let ports = Arc::new(Mutex::new(ports));
        let routed = Arc::downgrade(&ports);
        std::thread::spawn(move || router::run(&routed));
        Ok(Self { ports, machines })
    }

    pub fn address(&self, machine: &str) -> Result<Ipv4Addr> {
        self.with_port(machine, |port| port.address)
    }

    pub fn set_line(&self, machine: &str, line: Line) -> Result<()> {
        self.with_port(machine, |port| port.line = line)
    }

    /// Machines that are apart reach each other, and no others.
    pub fn set_apart(&self, machine: &str, is_apart: bool) -> Result<()> {
        self.with_port(machine, |port| port.is_apart = is_apart)
    }

    /// Gives a machine another address. As with a laptop, nobody is told, and its connections die.
    pub fn renumber(&self, machine: &str) -> Result<Ipv4Addr> {
        let (old, new) = self.with_port(machine, |port| {
            let [a, b, c, d] = port.address.octets();
            let new = Ipv4Addr::new(a, b, c, d % 250 + 1);
            (std::mem::replace(&mut port.address, new), new)
        })?;
        let script = format!("ip addr del {old}/16 dev wan; ip addr add {new}/16 dev wan");
        self.inside(machine, || shell(&script, &[])).map(|()| new)
    }

    /// Runs `work` on a thread of that machine's. The sockets and processes that it makes stay there.
    pub fn inside<T: Send>(
        &self,
        machine: &str,
        work: impl FnOnce() -> Result<T> + Send,
    ) -> Result<T> {
        self.machine(machine)?.1.enter(work)
    }

    pub(crate) fn namespaces(&self) -> impl Iterator<Item = (String, Arc<Namespace>)> {
        let machines = self.machines.iter();
        machines.map(|(name, (_, namespace))| (name.clone(), namespace.clone()))
    }

    fn machine(&self, name: &str) -> Result<&(usize, Arc<Namespace>)> {
        let unknown = || Error::not_found(format_args!("the network has no machine {name:?}"));
        self.machines.get(name).ok_or_else(unknown)
    }

    fn with_port<T>(&self, machine: &str, act: impl FnOnce(&mut Port) -> T) -> Result<T> {
        Ok(act(&mut self.ports.lock()[self.machine(machine)?.0]))
    }
}

/// Runs a script, which finds `args` in `$1` and on.
pub(crate) fn shell(script: &str, args: &[&OsStr]) -> Result<()> {
    let mut command = Command::new("sh");
    let output = command.args(["-ec", script, "sh"]).args(args).output();
    let output = output.map_err(Error::failed)?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    (output.status.success().then_some(())).ok_or_else(|| Error::failed(complaint.trim()))
}
