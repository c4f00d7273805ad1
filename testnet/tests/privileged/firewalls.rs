//! A ward whose firewall lets out only one port of one machine, with real nginx and tinyproxy.

use std::net::TcpStream;
use std::process::Command;

use phera_testnet::Wan;

use crate::process::Process;
use crate::support::{Net, eventually, noise};
use crate::{SHARED, on_wan, shell};

/// `sn1` is at 10.78.1.1, and `gateway` at 10.78.2.1.
fn hospital(supernode_settings: &str) -> (Net, Wan) {
    let topology = format!(
        "supernode = [{{ name = 'sn1', org = 'o', settings = {{ {supernode_settings} }} }}]"
    );
    on_wan(&topology, &["sn1", "gateway", "alice", "ward"])
}

fn let_out_only(wan: &Wan, machine: &str, port: u16) {
    let ip = wan.address(machine).unwrap();
    let rules = format!(
        "nft 'add table inet wall
         add chain inet wall out {{ type filter hook output priority 0; policy drop; }}
         add rule inet wall out oif lo accept
         add rule inet wall out ip daddr {ip} tcp dport {port} accept'"
    );
    let raising = || {
        shell(&rules);
        Ok(())
    };
    wan.inside("ward", raising).unwrap();
}

fn serve_at_gateway(wan: &Wan, command: &mut Command, port: u16) -> Process {
    let starting = || {
        let server = Process::start(command);
        eventually("it listens", || {
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        Ok(server)
    };
    wan.inside("gateway", starting).unwrap()
}

/// It allows only port 443, as most do.
fn tinyproxy(net: &Net, wan: &Wan) -> Process {
    net.write(
        "tinyproxy.conf",
        "Port 3128\nConnectPort 443\nBasicAuth ward s3cret\nLogLevel Critical\n",
    );
    let mut command = Command::new("tinyproxy");
    command.args(["-d", "-c"]).arg(net.path("tinyproxy.conf"));
    serve_at_gateway(wan, &mut command, 3128)
}

fn make_certificate(net: &Net, name: &str) {
    shell(&format!(
        "cd {}; openssl req -x509 -newkey rsa:2048 -nodes -subj /CN={name} -keyout key.pem -out chain.pem",
        net.path("").display()
    ));
}

fn join(net: &Net, node: &str, options: &str) {
    let ticket = net.ticket(&format!("sn1: invite {node}"));
    net.ok(&format!("{node}: join {ticket} {options}"));
    net.start(node).unwrap();
}

fn the_ward_publishes_hosts_gets_and_puts(net: &Net) {
    join(net, "alice", "");
    let bytes = net.publish("ward", "own", 1 << 20, SHARED);
    net.gets("alice", "ward@o/own", &bytes);
    let bytes = net.publish("alice", "x", 1 << 20, SHARED);
    net.gets("ward", "alice@o/x", &bytes);
    net.write("new", noise("new", 1 << 20));
    net.ok("ward: put alice@o/x ~/new");
    net.set_policy("ward", "hosting { permit }");
    net.ok("alice: place x --replicas 1");
}

fn failed_paths(net: &Net) -> String {
    let found = net.run("ward: doctor").json;
    let checks = found["checks"].as_array().unwrap().iter();
    let failed = checks.filter(|it| it["step"].is_string());
    failed.map(|it| format!("{}\n", it["found"])).collect()
}

#[test]
fn a_supernode_on_port_443_is_enough_and_shows_its_renewed_certificate() {
    let (net, wan) = hospital("listen = ['/ip4/0.0.0.0/tcp/4710', '/ip4/0.0.0.0/tcp/443/tls/ws']");
    let_out_only(&wan, "sn1", 443);
    join(&net, "ward", "");
    the_ward_publishes_hosts_gets_and_puts(&net);
    let failed = failed_paths(&net);
    assert!(
        failed.contains("4710: the route step") && !failed.contains("/443/"),
        "{failed}"
    );

    make_certificate(&net, "first");
    let files = "tls_cert = '../.files/chain.pem'\ntls_key = '../.files/key.pem'\n";
    net.supernode("sn1").home().add_settings(files).unwrap();
    net.stop("sn1").unwrap();
    net.start("sn1").unwrap();
    for (name, next) in [("first", "second"), ("second", "third")] {
        let looking = || {
            shell(&format!(
                "openssl s_client -connect 10.78.1.1:443 </dev/null | grep 'CN *= *{name}'"
            ));
            Ok(())
        };
        wan.inside("ward", looking).unwrap();
        make_certificate(&net, next);
    }
    net.ok("ward: reconnect");
}

#[test]
fn a_supernode_works_behind_nginx() {
    let (net, wan) = hospital(
        "listen = '/ip4/10.78.1.1/tcp/8080/ws', advertise = '/ip4/10.78.2.1/tcp/443/tls/ws'",
    );
    make_certificate(&net, "sn.example");
    // The lines from `location` on are those of the guide.
    let guide = include_str!("../../../docs/guides/firewalls.md");
    let location = &guide[guide.find("  location /").unwrap()..];
    let location = location[..location.find("```").unwrap()].replace("127.0.0.1", "10.78.1.1");
    net.write(
        "nginx.conf",
        format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}
             http {{ access_log off; server {{ listen 443 ssl; ssl_protocols TLSv1.2;
             ssl_certificate chain.pem; ssl_certificate_key key.pem; {location} }}"
        ),
    );
    let mut command = Command::new("nginx");
    command
        .args(["-e", "stderr", "-c", "nginx.conf", "-p"])
        .arg(net.path(""));
    let _nginx = serve_at_gateway(&wan, &mut command, 443);
    let_out_only(&wan, "gateway", 443);
    join(&net, "ward", "");
    the_ward_publishes_hosts_gets_and_puts(&net);

    net.stop("sn1").unwrap();
    let failed = failed_paths(&net);
    assert!(
        failed.contains("the proxy step") && failed.contains("502"),
        "{failed}"
    );
}

#[test]
fn a_proxy_with_a_password_is_enough() {
    let (net, wan) = hospital("listen = ['/ip4/0.0.0.0/tcp/4710', '/ip4/0.0.0.0/tcp/443/tls/ws']");
    let _tinyproxy = tinyproxy(&net, &wan);
    let_out_only(&wan, "gateway", 3128);
    let ticket = net.ticket("sn1: invite ward");
    let joining = |user: &str| format!("ward: join {ticket} --proxy http://{user}10.78.2.1:3128");
    net.fails(5, "wants a name and password", &joining(""));
    net.fails(5, "refuses the name or password", &joining("ward:wrong@"));
    net.ok(&joining("ward:s3cret@"));
    net.start("ward").unwrap();
    the_ward_publishes_hosts_gets_and_puts(&net);

    let failed = failed_paths(&net);
    assert!(failed.contains("does not allow 10.78.1.1:4710"), "{failed}");
    let said = [
        net.run("ward: doctor").json.to_string(),
        crate::support::log_of(&net.node("ward")),
    ];
    assert!(!said.concat().contains("s3cret"));
}

#[test]
fn the_environments_proxy_is_used_only_where_nothing_else_works() {
    let (net, wan) = hospital("listen = '/ip4/0.0.0.0/tcp/443/tls/ws'");
    let _tinyproxy = tinyproxy(&net, &wan);
    join(&net, "ward", "");
    net.stop("ward").unwrap();
    let path_with = |no_proxy: &str| {
        let mut command = net.node("ward").command();
        command.arg("doctor").env_clear().env("NO_PROXY", no_proxy);
        command.env("HTTPS_PROXY", "http://ward:s3cret@10.78.2.1:3128");
        let output = wan
            .inside("ward", || Ok(command.output().unwrap()))
            .unwrap();
        let text = String::from_utf8(output.stdout).unwrap();
        text.lines()
            .find(|it| it.contains("reachability"))
            .unwrap()
            .to_owned()
    };
    assert!(path_with("").ends_with("/tls/ws"));
    let_out_only(&wan, "gateway", 3128);
    assert!(path_with("").ends_with("through the proxy 10.78.2.1:3128"));
    assert!(path_with("10.78.1.0/24").contains("the route step failed"));

    let mut command = net.node("ward").command();
    command
        .arg("run")
        .env_clear()
        .env("https_proxy", "ward:s3cret@10.78.2.1:3128");
    let _daemon = wan
        .inside("ward", || Ok(Process::start(&mut command)))
        .unwrap();
    net.until("ward: status", |_| true);
    the_ward_publishes_hosts_gets_and_puts(&net);
}
