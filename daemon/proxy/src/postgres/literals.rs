//! Takes the literals and comments out of SQL, so that the audit log holds no data. No I/O.

/// What a byte of SQL is part of. Where two readings disagree, the later variant counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    Code,
    /// White space, or a comment.
    Space,
    Literal,
    /// The start of something whose end cannot be found.
    Unfinished,
}

/// Replaces each string and number with `?`. A session can turn `standard_conforming_strings` off
/// at any time, so whatever is a literal under either setting is left out.
pub fn without_literals(sql: &str) -> String {
    let mut parts = vec![Part::Code; sql.len()];
    mark(sql, false, &mut parts);
    if sql.contains('\\') {
        mark(sql, true, &mut parts);
    }
    let (mut out, mut last) = (String::new(), Part::Space);
    for (index, letter) in sql.char_indices() {
        match parts[index] {
            Part::Code => out.push(letter),
            part if part == last => {}
            Part::Space => out.push(' '),
            Part::Literal => out.push('?'),
            Part::Unfinished if last == Part::Literal => return out + " ...",
            Part::Unfinished => return out + "? ...",
        }
        last = parts[index];
    }
    out.trim_end().into()
}

/// Adds one reading to `parts`. `has_escapes` says whether a backslash escapes in a plain string.
fn mark(sql: &str, has_escapes: bool, parts: &mut [Part]) {
    let (mut rest, mut previous) = (sql, "");
    while let Some(first) = rest.chars().next() {
        let is_word = |letter: char| {
            letter.is_ascii_alphanumeric() || matches!(letter, '_' | '$') || !letter.is_ascii()
        };
        let word = |text: &str| text.find(|letter| !is_word(letter)).unwrap_or(text.len());
        let (length, part) = match first {
            '\'' => {
                let is_bits = matches!(previous, "b" | "B" | "x" | "X");
                (string(rest, has_escapes && !is_bits), Part::Literal)
            }
            'e' | 'E' if rest[1..].starts_with('\'') => {
                (string(&rest[1..], true).map(|length| length + 1), Part::Literal)
            }
            '$' if let Some(tag) = dollar_tag(rest) => {
                (rest[tag.len()..].find(tag).map(|end| end + 2 * tag.len()), Part::Literal)
            }
            '-' if rest.starts_with("--") => (Some(line(rest)), Part::Space),
            '/' if rest.starts_with("/*") => (block_comment(rest), Part::Space),
            '0'..='9' => {
                let ends =
                    |letter: char| !letter.is_ascii_alphanumeric() && !matches!(letter, '.' | '_');
                (Some(rest.find(ends).unwrap_or(rest.len())), Part::Literal)
            }
            '"' => (rest[1..].find('"').map(|end| end + 2), Part::Code),
            '$' => (Some(1 + rest[1..].bytes().take_while(u8::is_ascii_digit).count()), Part::Code),
            _ if first.is_ascii_whitespace() => (Some(1), Part::Space),
            _ => (Some(word(rest).max(first.len_utf8())), Part::Code),
        };
        let start = sql.len() - rest.len();
        let Some(length) = length else { return parts[start] = Part::Unfinished };
        parts[start..start + length].iter_mut().for_each(|known| *known = part.max(*known));
        (previous, rest) = rest.split_at(length);
    }
}

fn line(text: &str) -> usize {
    text.find(['\n', '\r']).unwrap_or(text.len())
}

/// The length of the string that `text` starts with, if its end can be told.
fn string(text: &str, has_escapes: bool) -> Option<usize> {
    let (bytes, mut index) = (text.as_bytes(), 1);
    loop {
        index += match (bytes.get(index)?, bytes.get(index + 1)) {
            // In a client encoding such as Shift JIS, this backslash may be half of a character.
            (b'\\', Some(b'\\' | b'\'')) if has_escapes && !bytes[index - 1].is_ascii() => {
                return None;
            }
            (b'\\', _) if has_escapes => 2,
            (b'\'', Some(b'\'')) => 2,
            (b'\'', _) => match continuation(&text[index + 1..]) {
                Some(length) => 1 + length,
                None => return Some(index + 1),
            },
            _ => 1,
        };
    }
}

/// A string goes on, with the same escapes, at a quote on a later line. Returns the length of what
/// lies between, with that quote.
fn continuation(text: &str) -> Option<usize> {
    let (mut index, mut is_later_line) = (0, false);
    loop {
        index += match text.as_bytes().get(index)? {
            b'\'' => return is_later_line.then_some(index + 1),
            b'\n' | b'\r' => {
                is_later_line = true;
                1
            }
            b' ' | b'\t' | b'\x0b' | b'\x0c' => 1,
            b'-' if text[index..].starts_with("--") => line(&text[index..]),
            _ => return None,
        };
    }
}

fn dollar_tag(text: &str) -> Option<&str> {
    let end = 1 + text[1..].find(|letter: char| {
        !(letter.is_ascii_alphanumeric() || letter == '_' || !letter.is_ascii())
    })?;
    (text[end..].starts_with('$') && !text[1..].starts_with(|first: char| first.is_ascii_digit()))
        .then(|| &text[..=end])
}

fn block_comment(text: &str) -> Option<usize> {
    let (bytes, mut index, mut depth) = (text.as_bytes(), 2, 1);
    while depth > 0 {
        (index, depth) = match bytes.get(index..index + 2)? {
            b"/*" => (index + 2, depth + 1),
            b"*/" => (index + 2, depth - 1),
            _ => (index + 1, depth),
        };
    }
    Some(index)
}

#[cfg(test)]
mod tests {
    #[test]
    fn table() {
        for (sql, expected) in [
            (
                "SELECT a1, \"b 'c\" FROM t WHERE n = 'it''s' AND m > 4.5e3 AND p = $1",
                "SELECT a1, \"b 'c\" FROM t WHERE n = ? AND m > ? AND p = $1",
            ),
            ("ALTER ROLE r PASSWORD E'a\\'b' -- was 'old'\n;", "ALTER ROLE r PASSWORD ? ;"),
            ("DO $x$ secret $$ more $x$; SELECT $$b$$, a$b$c", "DO ?; SELECT ?, a$b$c"),
            (
                "/* a /* secret */ b */  SELECT\n\tx'1F', U&'d\\0061t', date'2020'",
                "SELECT x?, U&?, date?",
            ),
            (r"SELECT 'C:\'; DROP TABLE t", "SELECT ? ..."),
            (r"SELECT 'a\d', 'b\\' FROM t", "SELECT ?, ? FROM t"),
            (r"select 'o\'hara secret2'", "select ? ..."),
            (r"SELECT 'a\' secret \'b', n", "SELECT ?, n"),
            (r"SELECT 'a\', ' secret ', 'b\'", "SELECT ? ..."),
            ("select E'a'\n'it\\'s my-secret-value'", "select ?"),
            ("SELECT E'a' -- it's\n 'b\\' secret', 'c\\', 'secret' x", "SELECT ?, ? ..."),
            ("SELECT E'\u{fffd}\\', ' secret'", "SELECT ? ..."),
            ("SELECT 'never ends", "SELECT ? ..."),
        ] {
            assert_eq!(super::without_literals(sql), expected);
        }
    }
}
