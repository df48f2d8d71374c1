//! Reads the input as `bursar import` does. What it reads must survive a round trip through .env.

use bursar_tui::{Format, Variables};

use super::FuzzTarget;

pub struct Target;

fn read(bytes: &[u8], format: Format) -> Option<Vec<(String, String)>> {
    let all = Variables::read("file".as_ref(), bytes, Some(format)).ok()?.all;
    Some(all.into_iter().map(|one| (one.name, one.value.expose().to_owned())).collect())
}

fn dotenv_line((name, value): &(String, String)) -> String {
    let quoted = value.replace('\\', "\\\\").replace('"', "\\\"").replace('\r', "\\r");
    format!("{name}=\"{quoted}\"\n")
}

impl FuzzTarget for Target {
    fn new() -> Self {
        Self
    }

    fn run(&mut self, input: &[u8]) -> usize {
        let mut checked = 0;
        for format in [Format::Env, Format::Json, Format::Yaml] {
            let Some(variables) = read(input, format) else { continue };
            checked += variables.len();
            let written: String = variables.iter().map(dotenv_line).collect();
            assert_eq!(read(written.as_bytes(), Format::Env), Some(variables));
        }
        checked
    }
}
