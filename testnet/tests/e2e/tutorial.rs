//! The tutorial, run as it is written.

use std::fs;

use crate::docs::page::Page;
use crate::docs::shell;
use crate::support::Net;

#[test]
fn its_commands_succeed_and_print_what_it_shows() {
    let net = Net::empty();
    let ran = shell::run(&net, &Page::read("docs/tutorial.md").blocks);
    let left_running = ran.unwrap_or_else(|failure| panic!("{failure}"));
    assert_eq!(left_running, 0);
    let read = |folder: &str| fs::read(net.dir().join(folder).join("2026.csv")).unwrap();
    assert_eq!(read("copy"), read("survey"));
}
