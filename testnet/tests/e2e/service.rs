//! A daemon under systemd, under `nohup`, and when its terminal goes.

use std::os::unix::net::UnixDatagram;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::Duration;

use rustix::process::Signal;

use crate::process::Process;
use crate::support::{EXECUTABLE, Net};

fn founded() -> Net {
    let net = Net::empty();
    net.ok("sn1: init --network n --org o --listen /ip4/127.0.0.1/tcp/0");
    net
}

#[test]
fn systemd_hears_that_it_is_ready_alive_and_stopping() {
    let net = founded();
    let systemd = UnixDatagram::bind(net.path("notify")).unwrap();
    systemd
        .set_read_timeout(Some(Duration::from_secs(60)))
        .unwrap();
    let next = || {
        let mut word = [0; 64];
        let length = systemd.recv(&mut word).unwrap();
        String::from_utf8_lossy(&word[..length]).trim().to_owned()
    };
    // systemd names the process that must feed the watchdog.
    std::os::unix::fs::symlink(EXECUTABLE, net.path("phera-supernode")).unwrap();
    let mut command = Command::new("sh");
    command.args(["-c", r#"WATCHDOG_PID=$$ exec "$0" run --dir "$1""#]);
    command.args([&net.path("phera-supernode"), net.supernode("sn1").dir()]);
    command
        .env("NOTIFY_SOCKET", net.path("notify"))
        .env("WATCHDOG_USEC", "200000");
    let mut daemon = Process::start(&mut command);

    assert_eq!(next(), "READY=1");
    net.ok("sn1: status");
    assert_eq!([next(), next()], ["WATCHDOG=1"; 2]);
    daemon.signal(Signal::TERM);
    assert_eq!(
        std::iter::repeat_with(next)
            .find(|it| it != "WATCHDOG=1")
            .unwrap(),
        "STOPPING=1"
    );
    assert!(daemon.wait().success());
}

#[test]
fn a_hang_up_is_ignored_under_nohup_and_is_otherwise_a_failure() {
    let net = founded();
    std::os::unix::fs::symlink(EXECUTABLE, net.path("phera-supernode")).unwrap();
    let run_under = |program: &[&str]| {
        let mut command = Command::new(program[0]);
        command
            .args(&program[1..])
            .arg(net.path("phera-supernode"))
            .arg("run");
        command
            .arg("--dir")
            .arg(net.supernode("sn1").dir())
            .process_group(0);
        let daemon = Process::start(&mut command);
        net.until("sn1: status", |_| true);
        daemon.signal(Signal::HUP);
        daemon
    };
    let mut daemon = run_under(&["nohup"]);
    net.ok("sn1: invite alice");
    assert_eq!(net.ok("sn1: stop")["was_running"], true);
    assert_eq!(daemon.wait().code(), Some(0));
    // The test itself may have been started to ignore it.
    let mut daemon = run_under(&["env", "--default-signal=HUP"]);
    assert_eq!(daemon.wait().code(), Some(1));
}
