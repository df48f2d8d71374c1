//! Parses the .env format. It works on bytes, so that invalid UTF-8 matters only inside a name or a
//! value.

use bursar_shared::{Result, decode::unknown_encoding};
use zeroize::Zeroizing;

use super::list::{Variables, bad_line};

/// How dotenv files, bash and dash write a single quote inside single quotes.
const ESCAPED_QUOTES: [&str; 3] = [r"\'", r"'\''", r#"'"'"'"#];

/// `text` has `\n` line ends.
pub fn parse(text: &[u8]) -> Result<Variables> {
    let (mut variables, mut rest, mut number) = (Variables::default(), text, 1);
    let mut previous = &text[..0];
    while !rest.is_empty() {
        if is_rest_of(previous, first_line(rest).0) {
            return Err(bad_line(number, &format!("looks like the rest of line {}", number - 1)).hint("join the lines, or put the value in quotes; if this is a name with no value, write NAME=\"\""));
        }
        let after = statement(rest, number, &mut variables)?;
        number += rest[..rest.len() - after.len()].iter().filter(|byte| **byte == b'\n').count();
        (previous, rest) = (&rest[..rest.len() - after.len()], after);
    }
    Ok(variables)
}

/// Whether a name is written as people write them, and unlike a piece of base64 or hexadecimal.
fn is_usual_name(name: &str) -> bool {
    let is_made_of = |letters: fn(&char) -> bool| {
        name.chars()
            .all(|letter| letters(&letter) || letter.is_ascii_digit() || "_-.".contains(letter))
    };
    let has_parts = name.contains(['_', '-', '.']);
    !name.is_empty()
        && (is_made_of(char::is_ascii_uppercase) || is_made_of(char::is_ascii_lowercase))
        && (has_parts || !name.contains(|letter: char| letter.is_ascii_digit()))
}

/// Whether `line` goes on with a long unquoted value that `statement` began.
fn is_rest_of(statement: &[u8], line: &[u8]) -> bool {
    let (Ok(statement), Ok(line)) = (str::from_utf8(statement), str::from_utf8(line.trim_ascii()))
    else {
        return false;
    };
    let value = statement
        .split_once('=')
        .filter(|(name, _)| !name.contains('#'))
        .map_or("", |(_, value)| value.trim());
    let is_encoded = |text: &str| {
        !text.is_empty()
            && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/_-.".contains(&byte))
    };
    let is_full_line = matches!(value.len(), 64 | 76)
        && line.len().is_multiple_of(4)
        && !value.bytes().all(|byte| byte.is_ascii_hexdigit())
        && !line.contains('_');
    let name = line.trim_end_matches('=');
    let is_cut_key = value.starts_with("-----BEGIN") && !value.contains("-----END");
    let is_long = value.len() >= 40 && is_encoded(value);
    is_encoded(name)
        && (is_cut_key
            || (is_long && (is_full_line || line.ends_with("==") || !is_usual_name(name))))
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
    let name = str::from_utf8(&line[..equals.unwrap_or(line.len())])
        .map_err(|_| unknown_encoding(number))?
        .trim_matches(is_padding);
    let name = name
        .strip_prefix("export")
        .filter(|rest| rest.starts_with(is_padding))
        .map_or(name, str::trim_start);

    let Some(equals) = equals else {
        // Compose and `docker --env-file` take such a variable from the shell.
        return match name.split(" #").next().map(str::trim_end).filter(|name| is_usual_name(name)) {
            Some(name) => variables.leave_out(name, number).map(|()| after),
            None => {
                Err(bad_line(number, "has no `=`")
                    .hint("write NAME=value, or start a comment with #"))
            }
        };
    };

    let written = &line[equals + 1..];
    let start = line.len() - written.trim_ascii_start().len();
    let mut quote = line.get(start).copied().filter(|first| b"\"'`".contains(first));
    // A backslash before the closing single quote is an escape only if the value cannot end there.
    let closed = quote.and_then(|quote| {
        [false, true].into_iter().find_map(|escapes_quote| {
            let (value, rest) = quoted(&text[start + 1..], quote, escapes_quote)?;
            let (trailing, after) = first_line(rest);
            is_blank_or_comment(trailing).then_some((value, after))
        })
    });
    quote.take_if(|quote| *quote == b'`' && closed.is_none());
    let value = match quote {
        Some(_) => {
            let value;
            (value, after) = closed.ok_or_else(|| {
                bad_line(number, "opens a quote that does not close at the end of a line")
                    .hint("close it, and write \\\" for a quote inside double quotes")
            })?;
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

    let expansion = value.split('$').skip(1).find_map(|rest| match rest.bytes().next() {
        Some(b'{') => rest.contains('}').then_some("${...}"),
        Some(b'(') => Some("$(...)"),
        Some(b'A'..=b'Z' | b'a'..=b'z' | b'_') => Some("$NAME"),
        None => value.contains("$$").then_some("$$"),
        _ => None,
    });
    let command = (quote == Some(b'`') && !value.contains('\n'))
        .then_some("what a shell would run as a command");
    if let Some(form) = expansion.filter(|_| quote != Some(b'\'')).or(command) {
        variables.warnings.push(format!("line {number}: the value of {name} holds {form}, which is kept as it is and not expanded"));
    }
    if quote.is_none()
        && (value.starts_with(['“', '‘', '`']) || value.trim_matches(is_padding) != value)
    {
        variables.warnings.push(format!("line {number}: the value of {name} has an unusual quote or space at one end, which is kept"));
    }
    Ok(after)
}

/// Returns the value up to the closing quote, and what follows that quote.
fn quoted(text: &[u8], quote: u8, escapes_quote: bool) -> Option<(Zeroizing<Vec<u8>>, &[u8])> {
    let (mut value, mut rest) = (Zeroizing::new(Vec::new()), text);
    loop {
        let (byte, after) = match (quote, rest) {
            (b'\'', _)
                if escapes_quote
                    && let Some(after) = ESCAPED_QUOTES
                        .iter()
                        .find_map(|form| rest.strip_prefix(form.as_bytes())) =>
            {
                (b'\'', after)
            }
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
