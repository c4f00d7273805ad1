//! An sshd of the benchmark's own: on loopback, with fresh keys, and for the present user alone.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use phera_net::IoContext;
use phera_wire::{Error, Result};

use super::{delay, output_of, timed};
use crate::wait_for;

const SSHD: &str = "/usr/sbin/sshd";

/// It runs until it is dropped.
pub(super) struct Server {
    pub(super) port: u16,
    client_config: PathBuf,
    daemon: Child,
}

impl Server {
    pub(super) fn start(folder: &Path) -> Result<Self> {
        fs::create_dir(folder).at("create", folder)?;
        let (key, port) = (folder.join("key"), delay::free_port()?);
        let mut keygen = Command::new("ssh-keygen");
        output_of(
            keygen
                .args(["-q", "-t", "ed25519", "-N", "", "-f"])
                .arg(&key),
        )?;
        let (key, at) = (key.display(), folder.display());
        let public = fs::read_to_string(folder.join("key.pub")).at("read", folder)?;
        let write = |name: &str, text: String| {
            let path = folder.join(name);
            fs::write(&path, text).at("write", &path).map(|()| path)
        };
        write("known", format!("bench {public}"))?;
        let client_config = write(
            "client",
            format!(
                "IdentityFile \"{key}\"\nIdentitiesOnly yes\nBatchMode yes\nHostKeyAlias bench\n\
                 UserKnownHostsFile \"{at}/known\"\n"
            ),
        )?;
        let config = write(
            "server",
            format!(
                "ListenAddress 127.0.0.1:{port}\nHostKey \"{key}\"\nPidFile none\nStrictModes no\n\
                 AuthorizedKeysFile \"{key}.pub\"\nAuthenticationMethods publickey\n\
                 Subsystem sftp internal-sftp\n"
            ),
        )?;
        output_of(Command::new(SSHD).args(["-t", "-f"]).arg(&config))
            .map_err(|error| error.context("--ssh needs OpenSSH's server"))?;
        let mut sshd = Command::new(SSHD);
        sshd.args(["-D", "-e", "-f"])
            .arg(config)
            .stderr(Stdio::null());
        let server = Self {
            port,
            client_config,
            daemon: sshd.spawn().at("run", SSHD.as_ref())?,
        };
        let listens = || Ok(TcpStream::connect((Ipv4Addr::LOCALHOST, port)).ok());
        wait_for("sshd listens", listens).map(|_| server)
    }

    /// The milliseconds to copy a file and sync it.
    pub(super) fn scp(
        &self,
        port: u16,
        cipher: Option<&str>,
        from: &Path,
        to: &Path,
    ) -> Result<f64> {
        let mut scp = Command::new("scp");
        scp.args(["-q", "-P", &port.to_string(), "-F"])
            .arg(&self.client_config)
            .args(cipher.into_iter().flat_map(|cipher| ["-c", cipher]))
            .arg(format!("127.0.0.1:{}", from.display()))
            .arg(to);
        copied(&mut scp, to)
    }

    /// The same for a folder.
    pub(super) fn rsync(&self, from: &Path, to: &Path) -> Result<f64> {
        let ssh = format!("ssh -p {} -F '{}'", self.port, self.client_config.display());
        let mut rsync = Command::new("rsync");
        rsync.args(["-a", "-e", &ssh]);
        copied(
            rsync.arg(format!("127.0.0.1:{}/", from.display())).arg(to),
            to,
        )
    }
}

fn copied(command: &mut Command, to: &Path) -> Result<f64> {
    timed(|| {
        output_of(command)?;
        let copy = File::open(to).at("open", to)?;
        rustix::fs::syncfs(copy).map_err(Error::failed)
    })
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.daemon.kill();
        let _ = self.daemon.wait();
    }
}
