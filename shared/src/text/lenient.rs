//! Takes out what people leave in a file that they have copied from a page or edited by hand. Every
//! line keeps its number.

/// Blanks the two lines of a Markdown fence around the whole text.
pub fn remove_fence(text: &mut [u8]) {
    let mut filled =
        text.split_mut(|byte| *byte == b'\n').filter(|line| !line.trim_ascii().is_empty());
    if let (Some(first), Some(last)) = (filled.next(), filled.next_back())
        && [b"```", b"~~~"].iter().any(|fence| {
            first.trim_ascii().starts_with(*fence) && last.trim_ascii().starts_with(*fence)
        })
    {
        [first, last].into_iter().for_each(|line| line.fill(b' '));
    }
}

/// Blanks a fence, comments, and each comma that nothing follows.
pub fn clean_json(text: &mut [u8]) {
    remove_fence(text);
    let (mut at, mut comma) = (0, None);
    while at < text.len() {
        let end_of = |mark: &[u8]| {
            text[at + 2..]
                .windows(mark.len())
                .position(|found| found == mark)
                .map(|length| at + 2 + length + mark.len())
        };
        let comment_end = match &text[at..] {
            [b'/', b'/', ..] => Some(end_of(b"\n").unwrap_or(text.len())),
            [b'/', b'*', ..] => end_of(b"*/"),
            _ => None,
        };
        if let Some(end) = comment_end {
            text[at..end].iter_mut().filter(|byte| **byte != b'\n').for_each(|byte| *byte = b' ');
        }
        match text[at] {
            b',' => comma = Some(at),
            b'}' | b']' => comma.take().into_iter().for_each(|comma| text[comma] = b' '),
            b'"' => {
                (at, comma) = (at + 1, None);
                while let Some(byte) = text.get(at).filter(|byte| **byte != b'"') {
                    at += if *byte == b'\\' { 2 } else { 1 };
                }
            }
            byte if byte.is_ascii_whitespace() => {}
            // An unclosed comment is left for the parser to refuse.
            b'/' => return,
            _ => comma = None,
        }
        at += 1;
    }
}

/// Text from a web page may hold a space that is not ASCII, and looks like an ordinary one.
pub fn special_space_hint(line: &str) -> Option<String> {
    let space = line
        .chars()
        .find(|letter| (letter.is_whitespace() && !letter.is_ascii()) || *letter == '\u{200b}')?;
    let kind = if matches!(space, '\u{a0}' | '\u{202f}') { "a no-break" } else { "a special" };
    Some(format!("that line has {kind} space (U+{:04X}); type a plain one", u32::from(space)))
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_what_is_outside_strings_is_taken_out() {
        let mut text =
            "```jsonc\n{ // it's \"a\"\n\"a\": \"//,}\\\"/*\", /* b,\n */ \"c\": [1, 2,], }\n```\n"
                .as_bytes()
                .to_vec();
        super::clean_json(&mut text);
        let read: serde_json::Value = serde_json::from_slice(&text).unwrap();
        assert_eq!(read, serde_json::json!({"a": "//,}\"/*", "c": [1, 2]}));
        assert_eq!(text.iter().filter(|byte| **byte == b'\n').count(), 5);
    }
}
