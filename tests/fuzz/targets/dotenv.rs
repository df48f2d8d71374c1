//! The files that `bursar import` reads. What is read must survive being written as .env and read again.

#![no_main]

use bursar_tui::{Format, Variables};

fn read(bytes: &[u8], format: Format) -> Option<Vec<(String, String)>> {
    let all = Variables::read("file".as_ref(), bytes, Some(format)).ok()?.all;
    Some(all.into_iter().map(|one| (one.name, one.value.expose().to_owned())).collect())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for format in [Format::Env, Format::Json, Format::Yaml] {
        let Some(variables) = read(input, format) else { continue };
        let line = |(name, value): &(String, String)| {
            let quoted = value.replace('\\', "\\\\").replace('"', "\\\"").replace('\r', "\\r");
            format!("{name}=\"{quoted}\"\n")
        };
        let written: String = variables.iter().map(line).collect();
        assert_eq!(read(written.as_bytes(), Format::Env), Some(variables));
    }
});
