//! What faults need root for: a network namespace for each member, and small disks.

use std::fs::{self, Permissions};
use std::io::Read;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use phera_net::IoContext;
use phera_wire::{Error, Result};

use super::cast;
use crate::Testnet;

/// Runs a script, which finds `args` in `$1` and on.
fn shell(script: &str, args: &[&Path]) -> Result<()> {
    let mut command = Command::new("sh");
    let output = command.args(["-ec", script, "sh"]).args(args).output();
    let output = output.map_err(Error::failed)?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    (output.status.success().then_some(())).ok_or_else(|| Error::failed(complaint.trim()))
}

/// A network namespace. The process that holds it open ends with this one, so none is left behind.
struct Namespace(Child);

impl Namespace {
    fn new() -> Result<Self> {
        let mut command = Command::new("unshare");
        command.args(["--net", "sh", "-c", "echo; exec cat"]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let holder = command.stderr(Stdio::null()).spawn();
        let mut made = Self(holder.at("run", Path::new("unshare"))?);
        // The holder prints a line once it is in the new namespace. Before that, commands that
        // entered its namespace would change the machine's own.
        match made.0.stdout.as_mut().map(|out| out.read_exact(&mut [0])) {
            Some(Ok(())) => Ok(made),
            _ => Err(Error::failed("network namespaces need root")),
        }
    }

    /// The words that run a command inside it.
    fn enter(&self) -> String {
        format!("nsenter -t {} -n", self.0.id())
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Every member on its own link to a bridge, with no route to anything else.
pub(super) struct Wiring {
    hub: Namespace,
    members: Vec<(&'static str, Namespace)>,
}

impl Wiring {
    /// Makes the links, and has `net` run each member's commands and daemon in that member's
    /// namespace.
    pub(super) fn lay(net: &Testnet) -> Result<Self> {
        let members = cast::members().map(|name| Ok((name, Namespace::new()?)));
        let wiring = Self {
            hub: Namespace::new()?,
            members: members.collect::<Result<_>>()?,
        };
        let hub = wiring.hub.enter();
        let mut script = format!(
            "{hub} ip link add whole up type bridge\n{hub} ip link add apart up type bridge\n"
        );
        let mut launcher = "#!/bin/sh\nfor word; do case $word in\n".to_owned();
        for (name, namespace) in &wiring.members {
            let (inside, pid, ip) = (namespace.enter(), namespace.0.id(), ip_of(name));
            script += &format!(
                "{hub} ip link add {name} up master whole type veth peer name eth netns {pid}
                 {inside} sh -ec 'ip addr add {ip}/24 dev eth; ip link set eth up; ip link set lo up'\n"
            );
            // A script is not told `argv[0]`, so it picks the program by the `--dir` that it is
            // given.
            let program = match cast::SUPERNODES.contains(name) {
                true => "phera-supernode",
                false => "phera-node",
            };
            launcher += &format!("*/{name}) exec {inside} \"${{0%/*}}/{program}\" \"$@\";;\n");
        }
        shell(&script, &[])?;

        let folder = net.dir().join(".bin");
        fs::create_dir(&folder).at("create", &folder)?;
        let executable = std::env::current_exe().map_err(Error::failed)?;
        for program in ["phera-node", "phera-supernode"] {
            symlink(&executable, folder.join(program)).at("write in", &folder)?;
        }
        let path = folder.join("launch");
        fs::write(&path, launcher + "esac; done\nexit 2\n").at("write", &path)?;
        fs::set_permissions(&path, Permissions::from_mode(0o700)).at("write", &path)?;
        net.launch_through(path);
        Ok(wiring)
    }

    pub(super) fn address(member: &str) -> String {
        format!("/ip4/{}/tcp/4710", ip_of(member))
    }

    /// Moves members to a bridge of their own, or back. Packets between the two vanish unanswered.
    pub(super) fn set_apart(&self, members: &[&str], is_apart: bool) -> Result<()> {
        let (hub, bridge) = (self.hub.enter(), if is_apart { "apart" } else { "whole" });
        let lines = members
            .iter()
            .map(|name| format!("{hub} ip link set {name} master {bridge}\n"));
        shell(&lines.collect::<String>(), &[])
    }
}

fn ip_of(member: &str) -> String {
    let before = cast::members().take_while(|name| *name != member).count();
    format!("10.78.0.{}", before + 1)
}

/// A state folder on a disk of its own, small enough to fill.
pub(super) struct SmallDisk(PathBuf);

impl SmallDisk {
    const BYTES: usize = 48 << 20;

    /// Moves what is in `folder` onto the disk. Its daemon must not be running.
    pub(super) fn mount(folder: &Path) -> Result<Self> {
        let script = format!(
            r#"cp -a "$1" "$1.old"; mount -t tmpfs -o size={},mode=700 none "$1"
               cp -a "$1.old/." "$1"; rm -r "$1.old""#,
            Self::BYTES
        );
        let disk = Self(folder.to_owned());
        shell(&script, &[folder]).map(|()| disk)
    }

    pub(super) fn fill(folder: &Path) -> Result<()> {
        let filler = folder.join("filler");
        match fs::write(&filler, vec![0; Self::BYTES + 1]) {
            Err(error) if error.kind() == std::io::ErrorKind::StorageFull => Ok(()),
            Err(error) => Err(error).at("write", &filler),
            Ok(()) => Err(Error::failed("a small disk did not fill up")),
        }
    }

    pub(super) fn free(folder: &Path) -> Result<()> {
        fs::remove_file(folder.join("filler")).at("write in", folder)
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = shell("umount -l \"$1\"", &[&self.0]);
    }
}
