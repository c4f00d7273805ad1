//! An XACML policy and then, after a zero byte, a request for it.
#![no_main]

use phera_policy::{Document, RequestFile, Source};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut parts = bytes.splitn(2, |byte| *byte == 0);
    let Ok(source) = Source::from_file_bytes(parts.next().unwrap_or_default()) else {
        return;
    };
    phera_fuzz::load_and_decide(&source);
    let request = RequestFile::parse(parts.next().unwrap_or_default());
    if let (Ok(request), Ok(document)) = (request, Document::parse(&source)) {
        for policy in document.blocks().filter_map(|block| document.block(block)) {
            drop(request.evaluate(policy, Default::default()));
        }
    }
});
