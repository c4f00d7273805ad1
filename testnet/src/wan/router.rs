//! Carrying IP packets between machines, in user space. TCP runs from end to end, so its windows and
//! its answers to loss are the real ones, and the kernel needs no `netem`.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::Ipv4Addr;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tun_rs::SyncDevice;

use super::line::{Line, Queue};

/// How soon it notices a new machine, or that the network is gone.
const LONGEST_WAIT: Duration = Duration::from_millis(20);
/// Read from one machine before the others get a turn.
const BURST: usize = 64;

pub(super) struct Port {
    device: Arc<SyncDevice>,
    pub(super) address: Ipv4Addr,
    pub(super) line: Line,
    /// Packets between a machine that is apart and one that is not vanish unanswered.
    pub(super) is_apart: bool,
    up: Queue,
    down: Queue,
}

impl Port {
    pub(super) fn new(device: SyncDevice, address: Ipv4Addr) -> Self {
        Self {
            device: Arc::new(device),
            address,
            line: Line::IDEAL,
            is_apart: false,
            up: Queue::new(),
            down: Queue::new(),
        }
    }
}

/// Where a packet is about to arrive.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Hop {
    /// At the far end of its sender's line, from this port.
    Middle(usize),
    Machine(usize),
}

/// Ordered by when it is due, and then by its number among all that were sent.
type Packet = (Instant, u64, Hop, Vec<u8>);

struct Router {
    on_the_way: BinaryHeap<Reverse<Packet>>,
    sent: u64,
    random: fastrand::Rng,
}

/// Returns once `ports` is dropped.
pub(super) fn run(ports: &Weak<Mutex<Vec<Port>>>) {
    let mut router = Router {
        on_the_way: BinaryHeap::new(),
        sent: 0,
        random: fastrand::Rng::with_seed(1),
    };
    while let Some(ports) = ports.upgrade() {
        let devices = Vec::from_iter(ports.lock().iter().map(|port| port.device.clone()));
        let mut waiting = Vec::from_iter(devices.iter().map(|it| PollFd::new(it, PollFlags::IN)));
        let _or_it_looks_again = poll(
            &mut waiting,
            Timespec::try_from(router.wait()).ok().as_ref(),
        );
        let ports = &mut *ports.lock();
        for (from, _) in waiting
            .iter()
            .enumerate()
            .filter(|(_, it)| !it.revents().is_empty())
        {
            router.receive(ports, from);
        }
        router.deliver(ports);
    }
}

impl Router {
    fn wait(&self) -> Duration {
        let next = self.on_the_way.peek().map(|Reverse((due, ..))| *due);
        next.map_or(LONGEST_WAIT, |due| LONGEST_WAIT.min(due - Instant::now()))
    }

    fn send(&mut self, due: Option<Instant>, hop: Hop, packet: Vec<u8>) {
        self.sent += 1;
        self.on_the_way
            .extend(due.map(|due| Reverse((due, self.sent, hop, packet))));
    }

    fn receive(&mut self, ports: &mut [Port], from: usize) {
        let (port, mut buffer) = (&mut ports[from], [0; 1500]);
        for _ in 0..BURST {
            let Ok(length) = port.device.recv(&mut buffer) else {
                return;
            };
            let due = port
                .up
                .pass(port.line, length, Instant::now(), self.random.f64());
            self.send(due, Hop::Middle(from), buffer[..length].to_vec());
        }
    }

    fn deliver(&mut self, ports: &mut [Port]) {
        while self.wait().is_zero()
            && let Some(Reverse((at, _, hop, packet))) = self.on_the_way.pop()
        {
            match hop {
                Hop::Machine(to) => drop(ports[to].device.send(&packet)),
                Hop::Middle(from) => {
                    let way = (destination(&packet), ports[from].is_apart);
                    if let Some(to) = ports
                        .iter()
                        .position(|it| (Some(it.address), it.is_apart) == way)
                    {
                        let Port { down, line, .. } = &mut ports[to];
                        let due = down.pass(*line, packet.len(), at, self.random.f64());
                        self.send(due, Hop::Machine(to), packet);
                    }
                }
            }
        }
    }
}

/// Only IPv4 is carried.
fn destination(packet: &[u8]) -> Option<Ipv4Addr> {
    let octets: [u8; 4] = packet.get(16..20)?.try_into().ok()?;
    (packet[0] >> 4 == 4).then(|| octets.into())
}
