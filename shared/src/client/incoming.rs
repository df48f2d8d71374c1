//! Reads a frame that the daemon has sent: a result, an error or an event.

use serde::Deserialize;
use serde_json::value::RawValue;

use super::frame::{garbled, unreadable_reply};
use crate::{Error, Result, api::Event};

#[derive(Deserialize)]
pub struct Incoming<'a> {
    pub id: Option<u64>,
    #[serde(borrow)]
    pub result: Option<&'a RawValue>,
    pub error: Option<Error>,
    #[serde(rename = "params")]
    pub event: Option<Event>,
}

impl<'a> Incoming<'a> {
    pub fn parse(frame: &'a [u8]) -> Result<Self> {
        serde_json::from_slice(frame).map_err(garbled)
    }
}

/// Takes the result of call `id` without parsing it, if the frame begins as the daemon writes it.
/// JSON-RPC gives a reply no further member, so the result runs to the closing brace. It can be
/// megabytes long, and its reader parses it anyway.
pub fn take_result(frame: &mut Vec<u8>, id: u64) -> Option<Result<String>> {
    let start = format!(r#"{{"jsonrpc":"2.0","id":{id},"result":"#);
    let length = frame.strip_prefix(start.as_bytes())?.trim_ascii_end().strip_suffix(b"}")?.len();
    frame.drain(..start.len());
    frame.truncate(length);
    Some(String::from_utf8(std::mem::take(frame)).map_err(|_| unreadable_reply()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_wanted_result_in_the_usual_layout_is_taken_unparsed() {
        let usual = b"{\"jsonrpc\":\"2.0\",\"id\":12,\"result\":{\"a\":[]}}\n";
        let taken = [12, 1].map(|id| take_result(&mut usual.to_vec(), id));
        assert_eq!(taken, [Some(Ok(r#"{"a":[]}"#.into())), None]);

        let other = br#"{"id": 12, "result": {"a":[]}, "jsonrpc": "2.0"}"#;
        assert_eq!(take_result(&mut other.to_vec(), 12), None);
        assert_eq!(Incoming::parse(other).unwrap().result.map(RawValue::get), Some(r#"{"a":[]}"#));
    }
}
