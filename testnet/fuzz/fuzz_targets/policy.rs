//! The policy language, in files however they are saved, and `search --where`.
#![no_main]

use phera_policy::{Filter, Source};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(source) = Source::from_file_bytes(bytes) {
        phera_fuzz::load_and_decide(&source);
        drop(Filter::parse(&source.text).map_err(|error| error.to_string()));
    }
});
