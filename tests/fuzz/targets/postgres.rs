//! Reads the input as a client's first message, as SQL, and as a value inside SQL. Nothing of a
//! value may be left in the text that is audited.

use bursar_daemon::proxy_parsers::{Startup, without_literals};

use super::FuzzTarget;

pub struct Target;

impl FuzzTarget for Target {
    fn new() -> Self {
        Self
    }

    fn run(&mut self, input: &[u8]) -> usize {
        if let Some(Startup::Login { parameters, .. }) = Startup::parse(input) {
            assert!(parameters.iter().all(|(name, value)| !name.is_empty() && !(name.clone() + value).contains('\0')));
        }
        let text = String::from_utf8_lossy(input);
        without_literals(&text);
        let quoted = [
            format!("'{}'", text.replace('\'', "''")),
            format!("E'{}'", text.replace('\\', r"\\").replace('\'', r"\'")),
            format!("$tag${}$tag$", text.replace('$', "$ ")),
        ];
        for literal in &quoted {
            let audited = without_literals(&format!("SELECT {literal} FROM t"));
            // A backslash can make the end of a string uncertain, and what follows is then left out too.
            let is_cut =
                text.contains('\\') && ["SELECT ? ...", "SELECT ?"].contains(&audited.as_str());
            assert!(is_cut || audited == "SELECT ? FROM t", "{audited}");
        }
        quoted.len()
    }
}
