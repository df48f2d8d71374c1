//! Reads what a git client asks for over HTTP (gitprotocol-http, gitprotocol-pack), and refuses a
//! push in git's own protocol. No I/O.

use bursar_ipc::proxy::{GitCall, RefUpdate};

/// The most bytes of a push's list of refs, which is some thousands of them.
pub const COMMANDS_BYTES: usize = 1 << 20;
pub const RESULT_TYPE: &str = "application/x-git-receive-pack-result";
const FLUSH: &[u8] = b"0000";

#[derive(Debug, PartialEq)]
pub struct Push {
    pub updates: Vec<RefUpdate>,
    reports_status: bool,
    uses_side_band: bool,
}

#[derive(Debug, PartialEq)]
pub enum Unread {
    Incomplete,
    /// It is not a plain list of refs. A signed push is one such.
    Malformed,
}

pub fn list_refs(path: &str, query: Option<&str>) -> Option<GitCall> {
    match query.filter(|_| path.ends_with("/info/refs"))? {
        "service=git-upload-pack" => Some(GitCall::ListRefs { for_push: false }),
        "service=git-receive-pack" => Some(GitCall::ListRefs { for_push: true }),
        _ => None,
    }
}

impl Push {
    /// Reads the commands that come before the pack.
    pub fn read(mut body: &[u8]) -> Result<Self, Unread> {
        let mut push = Self { updates: Vec::new(), reports_status: false, uses_side_band: false };
        while !body.starts_with(FLUSH) {
            let digits = body.get(..4).ok_or(Unread::Incomplete)?;
            let length = digits.iter().try_fold(0, |sum, digit| {
                Some(sum * 16 + char::from(*digit).to_digit(16)? as usize)
            });
            let line;
            (line, body) = body
                .split_at_checked(length.filter(|length| *length > 4).ok_or(Unread::Malformed)?)
                .ok_or(Unread::Incomplete)?;
            push.add(str::from_utf8(&line[4..]).map_err(|_| Unread::Malformed)?)
                .ok_or(Unread::Malformed)?;
        }
        Ok(push)
    }

    fn add(&mut self, line: &str) -> Option<()> {
        let line = line.strip_suffix('\n').unwrap_or(line);
        let (command, capabilities) = line.split_once('\0').unwrap_or((line, ""));
        self.reports_status |= capabilities.contains("report-status");
        self.uses_side_band |= capabilities.contains("side-band");
        let is_id = |text: &str| {
            matches!(text.len(), 40 | 64) && text.bytes().all(|byte| byte.is_ascii_hexdigit())
        };
        match command.split(' ').collect::<Vec<_>>()[..] {
            ["shallow", id] if is_id(id) => {}
            [old, new, name]
                if is_id(old)
                    && is_id(new)
                    && (1..=4_096).contains(&name.len())
                    && !name.contains(char::is_control) =>
            {
                self.updates.push(RefUpdate {
                    name: name.into(),
                    deletes: new.bytes().all(|byte| byte == b'0'),
                });
            }
            _ => return None,
        }
        Some(())
    }

    /// A reply that rejects every ref with `reason`, if the client can read one.
    pub fn rejection(&self, reason: &str) -> Option<Vec<u8>> {
        let line = |text: &[u8]| [format!("{:04x}", text.len() + 4).as_bytes(), text].concat();
        let rejected =
            self.updates.iter().map(|update| format!("ng {} {reason:.1000}\n", update.name));
        let lines = ["unpack ok\n".to_owned()].into_iter().chain(rejected);
        let mut report: Vec<u8> =
            lines.flat_map(|text| line(text.as_bytes())).chain(FLUSH.iter().copied()).collect();
        if self.uses_side_band {
            report = report
                .chunks(990)
                .flat_map(|chunk| line(&[&[1], chunk].concat()))
                .chain(FLUSH.iter().copied())
                .collect();
        }
        self.reports_status.then_some(report)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_of_refs_is_read_only_when_it_is_whole_and_plain() {
        let (line, zero, one) = (
            |text: String| format!("{:04x}{text}", text.len() + 4),
            "0".repeat(40),
            "1".repeat(40),
        );
        let commands = [
            format!("shallow {one}\n"),
            format!("{zero} {one} refs/heads/a\0 report-status"),
            format!("{one} {zero} refs/tags/b\n"),
        ]
        .map(line)
        .concat()
            + "0000";
        for end in 0..commands.len() {
            assert_eq!(Push::read(&commands.as_bytes()[..end]), Err(Unread::Incomplete), "{end}");
        }
        let push = Push::read(format!("{commands}PACK").as_bytes()).unwrap();
        assert_eq!(
            push.updates.iter().map(|update| update.deletes).collect::<Vec<_>>(),
            [false, true]
        );
        assert_eq!(
            push.rejection("no").unwrap(),
            b"000eunpack ok\n0017ng refs/heads/a no\n0016ng refs/tags/b no\n0000"
        );
        for bad in [
            line("push-cert\0".into()),
            line(format!("{zero} {one} refs/a b")),
            "0001".into(),
            "+004".into(),
            "\u{1f}\u{8b}\u{8}\0".into(),
        ] {
            assert_eq!(Push::read(bad.as_bytes()), Err(Unread::Malformed), "{bad:?}");
        }
    }
}
