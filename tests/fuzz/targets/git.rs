//! Reads the input as the start of a push. The list of refs must not depend on how the bytes were
//! split, and the refusal must be whole lines of git's protocol.

use bursar_daemon::proxy_parsers::{Push, Unread};

use super::FuzzTarget;

pub struct Target;

impl FuzzTarget for Target {
    fn new() -> Self {
        Self
    }

    fn run(&mut self, input: &[u8]) -> usize {
        let (whole, half) = (Push::read(input), Push::read(&input[..input.len() / 2]));
        assert!(half == Err(Unread::Incomplete) || half == whole);
        let Ok(push) = whole else { return 0 };
        assert!(push.updates.iter().all(|update| !update.name.contains([' ', '\n', '\0'])));
        let mut rest = &push.rejection("no").unwrap_or_default()[..];
        while !rest.is_empty() {
            let length = usize::from_str_radix(str::from_utf8(&rest[..4]).unwrap(), 16).unwrap();
            rest = &rest[length.max(4)..];
        }
        push.updates.len()
    }
}
