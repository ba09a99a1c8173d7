#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    meshpace_fuzz::monitor(bytes);
});
