//! Tickets as text, and as bodies under a right checksum, which a fuzzer would never guess.
#![no_main]

use data_encoding::BASE32_NOPAD;
use phera_wire::Ticket;

fn read(text: &str) {
    if let Ok(ticket) = text.parse::<Ticket>() {
        assert_eq!(ticket.to_string().parse().as_ref(), Ok(&ticket));
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    read(&String::from_utf8_lossy(bytes));
    let summed = [bytes, &blake3::hash(bytes).as_bytes()[..4]].concat();
    read(&format!("phera1{}", BASE32_NOPAD.encode(&summed)));
});
