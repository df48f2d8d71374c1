//! Parses the .env format. It works on bytes, so that invalid UTF-8 matters only inside a name or a
//! value.

use bursar_shared::{Result, decode::unknown_encoding};
use zeroize::Zeroizing;

use super::list::{Variables, bad_line};

/// `text` has `\n` line ends.
pub fn parse(text: &[u8]) -> Result<Variables> {
    let (mut variables, mut rest, mut number) = (Variables::default(), text, 1);
    while !rest.is_empty() {
        let after = statement(rest, number, &mut variables)?;
        number += rest[..rest.len() - after.len()].iter().filter(|byte| **byte == b'\n').count();
        rest = after;
    }
    Ok(variables)
}

/// Splits `text` into its first line and the rest.
fn first_line(text: &[u8]) -> (&[u8], &[u8]) {
    text.iter()
        .position(|byte| *byte == b'\n')
        .map_or((text, &[]), |end| (&text[..end], &text[end + 1..]))
}

/// Files that were joined with `cat` have byte-order marks in the middle.
fn is_padding(character: char) -> bool {
    character.is_whitespace() || character == '\u{feff}'
}

fn is_blank_or_comment(line: &[u8]) -> bool {
    let line = Zeroizing::new(String::from_utf8_lossy(line).into_owned());
    line.trim_start_matches(is_padding).chars().next().is_none_or(|first| first == '#')
}

/// Reads one line, or several for a quoted value, and returns what follows.
fn statement<'a>(text: &'a [u8], number: usize, variables: &mut Variables) -> Result<&'a [u8]> {
    let (line, mut after) = first_line(text);
    if is_blank_or_comment(line) {
        return Ok(after);
    }
    let equals = line.iter().position(|byte| *byte == b'=');
    let equals = equals.ok_or_else(|| {
        bad_line(number, "has no `=`").hint("write NAME=value, or start a comment with #")
    })?;
    let name = str::from_utf8(&line[..equals])
        .map_err(|_| unknown_encoding(number))?
        .trim_matches(is_padding);
    let name = name
        .strip_prefix("export")
        .filter(|rest| rest.starts_with(is_padding))
        .map_or(name, str::trim_start);

    let written = &line[equals + 1..];
    let start = line.len() - written.trim_ascii_start().len();
    let quote = line.get(start).copied().filter(|first| b"\"'".contains(first));
    let value = match quote {
        Some(quote) => {
            let unclosed = || {
                bad_line(number, "opens a quote that does not close at the end of a line")
                    .hint("close it, and write \\\" for a quote inside double quotes")
            };
            let (value, rest) = quoted(&text[start + 1..], quote).ok_or_else(unclosed)?;
            let trailing;
            (trailing, after) = first_line(rest);
            if !is_blank_or_comment(trailing) {
                return Err(unclosed());
            }
            value
        }
        None => {
            let comment = written
                .windows(2)
                .position(|pair| pair[0].is_ascii_whitespace() && pair[1] == b'#');
            Zeroizing::new(written[..comment.unwrap_or(written.len())].trim_ascii().to_vec())
        }
    };
    let value = str::from_utf8(&value).map_err(|_| unknown_encoding(number))?;
    variables.add(name, value.into(), number)?;

    let expands_elsewhere =
        quote != Some(b'\'') && value.split_once("${").is_some_and(|(_, rest)| rest.contains('}'));
    if expands_elsewhere {
        variables.warnings.push(format!("line {number}: the value of {name} holds ${{...}}, which is kept as it is and not expanded"));
    }
    if quote.is_none()
        && (value.starts_with(['“', '‘', '`']) || value.trim_matches(is_padding) != value)
    {
        variables.warnings.push(format!("line {number}: the value of {name} has an unusual quote or space at one end, which is kept"));
    }
    Ok(after)
}

/// Returns the value up to the closing quote, and what follows that quote.
fn quoted(text: &[u8], quote: u8) -> Option<(Zeroizing<Vec<u8>>, &[u8])> {
    let (mut value, mut rest) = (Zeroizing::new(Vec::new()), text);
    loop {
        let (byte, after) = match (quote, rest) {
            (_, [first, after @ ..]) if *first == quote => return Some((value, after)),
            (b'"', [b'\\', b'n', after @ ..]) => (b'\n', after),
            (b'"', [b'\\', b'r', after @ ..]) => (b'\r', after),
            (b'"', [b'\\', b't', after @ ..]) => (b'\t', after),
            (b'"', [b'\\', escaped @ (b'"' | b'\\' | b'$'), after @ ..]) => (*escaped, after),
            (_, [first, after @ ..]) => (*first, after),
            (_, []) => return None,
        };
        value.push(byte);
        rest = after;
    }
}
