//! Matches the patterns of a route's rules and of searches. A policy's patterns also have sets and
//! choices, and a matcher of their own.

pub const WILDCARDS: [char; 2] = ['*', '?'];

/// `*` stands for any text, and `?` for any one byte.
pub fn matches(pattern: &str, text: &str) -> bool {
    matches_with(pattern, text, false)
}

/// `*` stays within one part of a path, and `**` crosses parts. `/a/**` matches `/a` too.
pub fn matches_path(pattern: &str, path: &str) -> bool {
    matches_with(pattern, path, true)
        || pattern.strip_suffix("/**").is_some_and(|start| matches_with(start, path, true))
}

fn matches_with(pattern: &str, text: &str, stops_at_slash: bool) -> bool {
    let (pattern, text) = (pattern.as_bytes(), text.as_bytes());
    // Whether the pattern so far matches each prefix of the text.
    let mut reached: Vec<_> = (0..=text.len()).map(|length| length == 0).collect();
    for (index, symbol) in pattern.iter().enumerate() {
        if *symbol == b'*' {
            let crosses = !stops_at_slash || pattern.get(index + 1) == Some(&b'*');
            (1..=text.len()).for_each(|end| {
                reached[end] |= reached[end - 1] && (crosses || text[end - 1] != b'/')
            });
        } else {
            (0..=text.len()).rev().for_each(|end| {
                reached[end] =
                    end > 0 && reached[end - 1] && (text[end - 1] == *symbol || *symbol == b'?')
            });
        }
    }
    reached[text.len()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn table() {
        for (pattern, text, plainly, as_path) in [
            ("a/*", "a/b", true, true),
            ("a/*", "a/b/c", true, false),
            ("/a/**", "/a/b/c", true, true),
            ("/a/**", "/a", false, true),
            ("/a/**", "/ab", false, false),
            ("/**/c", "/a/b/c", true, true),
            ("s3:Get*", "s3:PutObject", false, false),
            ("", "a", false, false),
        ] {
            assert_eq!(
                (matches(pattern, text), matches_path(pattern, text)),
                (plainly, as_path),
                "{pattern} {text}"
            );
        }
    }
}
