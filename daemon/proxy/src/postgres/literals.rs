//! Takes the literals and comments out of SQL, so that the audit log holds no data. No I/O.

/// Replaces each string and number with `?`, reading strings as `standard_conforming_strings` does.
pub fn without_literals(sql: &str) -> String {
    let (mut out, mut rest) = (String::new(), sql);
    while let Some(first) = rest.chars().next() {
        let is_word = |letter: char| {
            letter.is_ascii_alphanumeric() || matches!(letter, '_' | '$') || !letter.is_ascii()
        };
        let word = |text: &str| text.find(|letter| !is_word(letter)).unwrap_or(text.len());
        let (length, shown) = match first {
            '\'' => (string(rest, false), "?"),
            'e' | 'E' if rest[1..].starts_with('\'') => {
                (string(&rest[1..], true).map(|length| length + 1), "?")
            }
            '$' if let Some(tag) = dollar_tag(rest) => {
                (rest[tag.len()..].find(tag).map(|end| end + 2 * tag.len()), "?")
            }
            '-' if rest.starts_with("--") => {
                (Some(rest.find(['\n', '\r']).unwrap_or(rest.len())), " ")
            }
            '/' if rest.starts_with("/*") => (block_comment(rest), " "),
            '0'..='9' => (
                Some(
                    rest.find(|letter: char| {
                        !letter.is_ascii_alphanumeric() && !matches!(letter, '.' | '_')
                    })
                    .unwrap_or(rest.len()),
                ),
                "?",
            ),
            '"' => (rest[1..].find('"').map(|end| end + 2), ""),
            '$' => (Some(1 + rest[1..].bytes().take_while(u8::is_ascii_digit).count()), ""),
            _ if first.is_ascii_whitespace() => (Some(1), " "),
            _ => (Some(word(rest).max(first.len_utf8())), ""),
        };
        let Some(length) = length else { return out + "? ..." };
        match shown {
            "" => out += &rest[..length],
            " " if out.is_empty() || out.ends_with(' ') => {}
            shown => out += shown,
        }
        rest = &rest[length..];
    }
    out.trim_end().into()
}

/// The length of the string that `text` starts with, if it ends.
fn string(text: &str, has_escapes: bool) -> Option<usize> {
    let (bytes, mut index) = (text.as_bytes(), 1);
    loop {
        index += match (bytes.get(index)?, bytes.get(index + 1)) {
            (b'\\', _) if has_escapes => 2,
            (b'\'', Some(b'\'')) => 2,
            (b'\'', _) => return Some(index + 1),
            _ => 1,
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
            ("SELECT 'C:\\'; DROP TABLE t", "SELECT ?; DROP TABLE t"),
            ("SELECT 'never ends", "SELECT ? ..."),
        ] {
            assert_eq!(super::without_literals(sql), expected);
        }
    }
}
