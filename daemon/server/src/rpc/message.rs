//! The JSON-RPC 2.0 envelope: reading requests out of a frame, and writing replies into one.

use std::borrow::Cow;

use bursar_ipc::new_request_id;
use bursar_service::request::{EncodedResult, JsonText, Members};
use bursar_shared::{Code, Error, Result, api::Event, limits};
use serde_json::value::RawValue;

const ID_BYTES: usize = 1_024;

pub enum Frame<'a> {
    Blank,
    Single(ParsedCall<'a>),
    Batch(Vec<&'a RawValue>),
}

/// The error comes with the request's id, where it has a usable one.
pub type ParsedCall<'a> = Result<Envelope<'a>, (&'a RawValue, Error)>;

pub struct Envelope<'a> {
    /// `None` for a notification.
    pub id: Option<&'a RawValue>,
    pub method: Cow<'a, str>,
    pub params: Option<&'a RawValue>,
}

impl<'a> Frame<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let text = str::from_utf8(bytes).map_err(|cause| {
            Code::ParseError
                .error(format!("the frame is not UTF-8 from byte {}", cause.valid_up_to()))
                .hint("send binary values in `value_base64`")
        })?;
        if text.trim_ascii().is_empty() {
            return Ok(Self::Blank);
        }
        if depth(bytes) > limits::JSON_DEPTH {
            return Err(Error::too_large("the JSON's depth", limits::JSON_DEPTH, "levels"));
        }
        // Syntax errors give a position and never quote the text.
        let broken = |cause| {
            Code::ParseError
                .error(format!("the frame is not JSON: {cause}"))
                .hint("send one JSON text on each line")
        };
        if !text.trim_ascii_start().starts_with('[') {
            // Nearly every frame is one object, and is then read only once.
            let call = match serde_json::from_str(text) {
                Ok(members) => Envelope::of(&members),
                Err(_) => Envelope::parse(serde_json::from_str(text).map_err(broken)?),
            };
            return Ok(Self::Single(call));
        }
        let calls: Vec<_> = serde_json::from_str(text).map_err(broken)?;
        match calls.len() {
            0 => Err(Code::InvalidRequest.error("a batch must hold at least one call")),
            count if count > limits::BATCH_CALLS => {
                Err(Error::too_large("the batch", limits::BATCH_CALLS, "calls"))
            }
            _ => Ok(Self::Batch(calls)),
        }
    }
}

/// How deep the brackets outside strings go.
fn depth(bytes: &[u8]) -> usize {
    let (mut level, mut deepest, mut in_string, mut escaped) = (0usize, 0, false, false);
    for byte in bytes {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if in_string => escaped = true,
            b'"' => in_string = !in_string,
            b'[' | b'{' if !in_string => level += 1,
            b']' | b'}' if !in_string => level = level.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(level);
    }
    deepest
}

fn invalid<'a>(id: Option<&'a RawValue>, problem: &str) -> (&'a RawValue, Error) {
    (id.unwrap_or(RawValue::NULL), Code::InvalidRequest.error(problem))
}

impl<'a> Envelope<'a> {
    pub fn parse(call: &'a RawValue) -> ParsedCall<'a> {
        let members = serde_json::from_str(call.get());
        Self::of(&members.map_err(|_| invalid(None, "a request must be an object"))?)
    }

    fn of(members: &Members<'a>) -> ParsedCall<'a> {
        let text = |name: &str| {
            let raw: &'a RawValue = members.get(name)?;
            serde_json::from_str(raw.get()).ok().map(|JsonText(text)| text)
        };

        let id = members.get("id").copied();
        if id.is_some_and(|id| {
            id.get().starts_with(['{', '[', 't', 'f']) || id.get().len() > ID_BYTES
        }) {
            return Err(invalid(
                None,
                "`id` must be a number, null, or a string of at most 1,024 bytes",
            ));
        }
        if text("jsonrpc").as_deref() != Some("2.0") {
            return Err(invalid(id, "`jsonrpc` must be \"2.0\""));
        }
        let method = text("method").ok_or_else(|| invalid(id, "`method` must be a string"))?;
        let params = members.get("params").copied().filter(|params| params.get() != "null");
        if params.is_some_and(|params| !params.get().starts_with(['{', '['])) {
            return Err(invalid(id, "`params` must be an object"));
        }
        Ok(Self { id, method, params })
    }
}

pub fn write_reply(out: &mut Vec<u8>, id: &RawValue, outcome: Result<EncodedResult>) {
    // With room for the envelope and the line end, a large reply's buffer is never doubled.
    out.reserve(outcome.as_ref().map_or(0, |result| result.get().len()) + id.get().len() + 64);
    out.extend_from_slice(br#"{"jsonrpc":"2.0","id":"#);
    out.extend_from_slice(id.get().as_bytes());
    match outcome {
        Ok(result) => {
            out.extend_from_slice(br#","result":"#);
            out.extend_from_slice(result.get().as_bytes());
        }
        Err(mut error) => {
            error.request_id.get_or_insert_with(new_request_id);
            out.extend_from_slice(br#","error":"#);
            // Writing this type into a vector cannot fail.
            let _ = serde_json::to_writer(&mut *out, &error);
        }
    }
    out.push(b'}');
}

/// A whole frame that refuses something with no id of its own.
pub fn refusal_frame(error: Error) -> Vec<u8> {
    let mut frame = Vec::new();
    write_reply(&mut frame, RawValue::NULL, Err(error));
    frame.push(b'\n');
    frame
}

pub fn write_event(out: &mut Vec<u8>, event: &Event) {
    out.extend_from_slice(br#"{"jsonrpc":"2.0","method":"event","params":"#);
    let _ = serde_json::to_writer(&mut *out, event);
    out.extend_from_slice(b"}\n");
}
