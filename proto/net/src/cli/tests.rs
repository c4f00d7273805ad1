//! A whole daemon in this process, whose tasks die when they are told to.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use phera_wire::Result;
use serde_json::{Value, json};
use tokio::sync::Notify;

use super::doctor::{self, Diagnosis};
use crate::control::{Meter, Service, to_value};
use crate::disk::{Home, Program};
use crate::process::{self, Started};
use crate::runtime::Tasks;
use crate::runtime::metrics::Exposition;
use crate::web::{Api, Asset, HttpListener, Site};

struct Idle(HttpListener);

impl Service for Idle {
    type Command = ();

    async fn handle(self: Arc<Self>, (): (), _: Meter) -> Result<Value> {
        to_value(Diagnosis::from(Vec::new()))
    }

    fn close(&self) {}
}

impl Site for Idle {
    const PAGE: &[Asset] = &[];

    fn door(&self) -> &HttpListener {
        &self.0
    }

    fn api() -> Api<Self> {
        Api::default()
    }

    fn readiness(&self) -> Result<()> {
        Ok(())
    }

    fn measure(&self, _: &mut Exposition) {}
}

fn health_status(link: &str) -> String {
    let address = link.split('/').nth(2).unwrap();
    let (mut stream, mut reply) = (TcpStream::connect(address).unwrap(), String::new());
    let request = format!("GET /healthz HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n");
    stream.write_all(request.as_bytes()).unwrap();
    stream.read_to_string(&mut reply).unwrap();
    reply.split(' ').nth(1).unwrap().to_owned()
}

fn tasks_check(home: &Home) -> (Value, Value) {
    let diagnosis = doctor::diagnose(home, (), async |_, _| Ok(Vec::new()));
    let diagnosis = to_value(diagnosis.unwrap()).unwrap();
    let mut checks = diagnosis["checks"].as_array().unwrap().iter();
    let check = checks.find(|it| it["check"] == "tasks").unwrap();
    (diagnosis["healthy"].clone(), check["found"].clone())
}

#[test]
fn a_dead_task_shows_in_healthz_and_doctor_and_an_essential_one_ends_the_daemon() {
    let folder = tempfile::tempdir().unwrap();
    let home = Home::at(Program::Node, folder.path().into());
    home.identity_or_new().unwrap();
    home.mark_set_up("alice@unimi").unwrap();
    let tasks = Tasks::restarting_after(Duration::from_secs(3600));
    let [scrub_dies, router_dies] = [(); 2].map(|()| Arc::new(Notify::new()));
    let (said, heard) = mpsc::channel();

    let daemon = std::thread::spawn({
        let (home, tasks) = (home.clone(), tasks.clone());
        let (scrub_dies, router_dies) = (scrub_dies.clone(), router_dies.clone());
        let link = said.clone();
        let start = async move |home: Home, settings, tasks: Tasks| {
            tasks.keep_running("scrub", move || scrub_dies.clone().notified_owned());
            tasks.essential("router", router_dies.notified_owned());
            let listener = HttpListener::open(&home, &settings)?;
            link.send(listener.links().web).unwrap();
            let started = Started::new("alice@unimi".parse()?, Vec::new());
            Ok((Arc::new(Idle(listener)), started))
        };
        move || {
            process::serve(&home, None, tasks, start, |_| {
                said.send(None).map_err(phera_wire::Error::failed)
            })
        }
    });
    let link = heard.recv().unwrap().unwrap();
    assert_eq!(heard.recv(), Ok(None));
    assert_eq!(health_status(&link), "200");
    let all = "all are running: control socket, http, router, scrub";
    assert_eq!(tasks_check(&home), (json!(true), json!(all)));

    scrub_dies.notify_one();
    while tasks.health().is_ok() {
        std::thread::yield_now();
    }
    assert_eq!(health_status(&link), "503");
    let down = "\"scrub\" is not running: it ended";
    assert_eq!(tasks_check(&home), (json!(false), json!(down)));

    router_dies.notify_one();
    let exit = daemon.join().unwrap().unwrap_err();
    assert!(exit.message.contains("\"router\" died"), "{exit}");
}
