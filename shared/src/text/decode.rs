//! Reads text as people save it: with a byte-order mark, in UTF-16, with CRLF or bare CR.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use super::lenient;
use crate::{Code, Error, Result, secret::SecretText};

/// The bytes as UTF-8 with `\n` line ends. Bytes that belong to no known encoding are left as they
/// are, so that a caller can ignore them in a comment and refuse them elsewhere.
pub fn normalize(bytes: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
    let (encoding, mark) = sniff(bytes)?;
    let body = &bytes[mark..];
    if encoding == UTF_8 {
        return Ok(unix_lines(body));
    }
    let text =
        encoding.decode_without_bom_handling_and_without_replacement(body).ok_or_else(|| {
            Code::Failed
                .error("the text looks like UTF-16 but is cut or damaged")
                .hint("save it as UTF-8")
        })?;
    Ok(unix_lines(Zeroizing::new(text.into_owned()).as_bytes()))
}

/// As [`normalize`], and without a Markdown fence around the text.
pub fn unfenced(bytes: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
    let mut text = normalize(bytes)?;
    lenient::remove_fence(&mut text);
    Ok(text)
}

/// Strict JSON, from a text that may also have a fence, comments and trailing commas.
pub fn json_text(bytes: &[u8]) -> Result<SecretText> {
    let mut json = normalize(bytes)?;
    lenient::clean_json(&mut json);
    text(&json)
}

/// The encoding that a file's first four bytes show, and the length of its byte-order mark.
pub fn sniff(bytes: &[u8]) -> Result<(&'static Encoding, usize)> {
    if bytes.starts_with(b"\xff\xfe\0\0") || bytes.starts_with(b"\0\0\xfe\xff") {
        return Err(Code::Failed.error("the text is UTF-32").hint("save it as UTF-8"));
    }
    Ok(Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked(bytes), 0)))
}

/// Detects UTF-16 without a byte-order mark. Every file that Bursar reads starts with ASCII, whose
/// UTF-16 form has a zero in each pair of bytes.
fn unmarked(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

fn unix_lines(bytes: &[u8]) -> Zeroizing<Vec<u8>> {
    let mut lines = Zeroizing::new(Vec::with_capacity(bytes.len()));
    let mut previous = 0;
    for &byte in bytes {
        match (previous, byte) {
            (b'\r', b'\n') => {}
            (_, b'\r') => lines.push(b'\n'),
            _ => lines.push(byte),
        }
        previous = byte;
    }
    lines
}

pub fn unknown_encoding(line: usize) -> Error {
    Code::Failed
        .error(format!("line {line} is neither UTF-8 nor UTF-16"))
        .hint("save the file as UTF-8")
}

/// The text without its `#` comment lines, which stay as blank lines and may hold any bytes.
pub fn uncommented(bytes: &[u8]) -> Result<SecretText> {
    lines(bytes, |line| !line.trim_ascii_start().starts_with(b"#"))
}

/// The whole text, which must be in a known encoding.
pub fn text(bytes: &[u8]) -> Result<SecretText> {
    lines(bytes, |_| true)
}

fn lines(bytes: &[u8], keep: impl Fn(&[u8]) -> bool) -> Result<SecretText> {
    let bytes = normalize(bytes)?;
    let mut text = String::with_capacity(bytes.len());
    for (index, line) in bytes.split_inclusive(|byte| *byte == b'\n').enumerate() {
        let line = if keep(line) { line } else { b"\n" };
        text.push_str(str::from_utf8(line).map_err(|_| unknown_encoding(index + 1))?);
    }
    Ok(text.into())
}

/// The one line that a password or token file holds. Spaces in it count; blank lines around it do
/// not.
pub fn single_line(bytes: &[u8]) -> Result<SecretText> {
    let text = text(bytes)?;
    let mut filled = text.expose().lines().filter(|line| !line.trim().is_empty());
    match (filled.next(), filled.next()) {
        (Some(line), None) => Ok(line.into()),
        (None, _) => Err(Code::Failed.error("it is empty").hint("it should hold one line")),
        _ => Err(Code::Failed.error("it has several lines").hint("it should hold one line")),
    }
}

/// A TOML document. An error names the line and the key, and never quotes a value.
pub fn toml<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let bytes = unfenced(bytes)?;
    // A stray byte becomes U+FFFD, which does no harm in a comment and is refused anywhere else.
    let text = Zeroizing::new(String::from_utf8_lossy(&bytes).into_owned());
    for (index, line) in text.lines().enumerate() {
        let outside_comment =
            line.split_once('#').filter(|(code, _)| code.matches(['"', '\'']).count() % 2 == 0);
        if outside_comment.map_or(line, |(code, _)| code).contains(char::REPLACEMENT_CHARACTER) {
            return Err(unknown_encoding(index + 1));
        }
    }
    toml::from_str(&text).map_err(|error| {
        let start = error.span().map_or(0, |span| span.start);
        let number = text.bytes().take(start).filter(|byte| *byte == b'\n').count();
        let line = text.lines().nth(number).unwrap_or_default();
        let key = line.split_once('=').map(|(key, _)| key.trim());
        let key =
            key.filter(|key| !key.contains([' ', '"', ':'])).map(|key| format!(", key `{key}`"));
        let problem = without_values(error.message());
        let error = Code::Failed.error(format!(
            "line {}{}: {problem}",
            number + 1,
            key.unwrap_or_default()
        ));
        match lenient::special_space_hint(line) {
            Some(hint) => error.hint(hint),
            None => error,
        }
    })
}

/// Where a TOML document sets `keys`, in the words of [`toml`]'s errors. A number picks from an
/// array.
pub fn toml_place(bytes: &[u8], keys: &[&str]) -> String {
    use toml::de::{DeTable, DeValue};
    let line = || {
        let bytes = unfenced(bytes).ok()?;
        let text = Zeroizing::new(String::from_utf8_lossy(&bytes).into_owned());
        let root = DeValue::Table(DeTable::parse(&text).ok()?.into_inner());
        let (_, start) = keys.iter().try_fold((&root, 0), |(value, _), key| {
            let inner = value.get(*key).or_else(|| value.get(key.parse::<usize>().ok()?))?;
            Some((inner.get_ref(), inner.span().start))
        })?;
        Some(text.bytes().take(start).filter(|byte| *byte == b'\n').count() + 1)
    };
    let names: Vec<_> = keys.iter().copied().filter(|key| key.parse::<usize>().is_err()).collect();
    let line = line().map(|line| format!("line {line}, ")).unwrap_or_default();
    format!("{line}key `{}`", names.join("."))
}

/// A serde message without the value that it quotes, which may be a secret in the wrong place.
pub fn without_values(message: &str) -> &str {
    let quotes_value = ["invalid type", "invalid value", "unknown variant"];
    if quotes_value.iter().any(|start| message.starts_with(start)) {
        message.rfind(", expected ").map_or("this value is not valid", |at| &message[at + 2..])
    } else {
        message
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(unit).collect()
    }

    #[test]
    fn every_way_of_saving_reads_alike() {
        let saved = [
            b"pass w\xc3\xb6rd".to_vec(),
            "\u{feff}pass wörd\r\n".into(),
            "\n\rpass wörd\r \r".into(),
            utf16("\u{feff}pass wörd\r\n", u16::to_le_bytes),
            utf16("\u{feff}pass wörd\r\n", u16::to_be_bytes),
            utf16("pass wörd\n", u16::to_le_bytes),
        ];
        for bytes in saved {
            assert_eq!(single_line(&bytes).unwrap().expose(), "pass wörd");
        }
    }

    #[test]
    fn an_unknown_encoding_names_its_line_unless_it_is_a_comment() {
        assert!(text(b"ok\r\ngr\xfc\xdfe").unwrap_err().message.starts_with("line 2 "));
        assert_eq!(uncommented(b"# gr\xfc\xdfe\nok").unwrap().expose(), "\nok");
    }

    #[test]
    fn a_toml_error_names_the_line_and_key_but_not_the_value() {
        type Ports = std::collections::BTreeMap<String, u16>;
        let error = toml::<Ports>(b"a = 1 # \xfc\nport = \"hunter2\"\n").unwrap_err();
        assert_eq!(error.message, "line 2, key `port`: expected u16");
        let error = toml::<Ports>("port\u{a0}= 1".as_bytes()).unwrap_err();
        assert!(error.hint.as_ref().unwrap().contains("U+00A0"));
    }
}
