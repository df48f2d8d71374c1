//! Parses a pattern into steps.

use bursar_shared::names::Glob;

const DEEPEST_BRACES: usize = 100;

#[derive(Clone, Copy)]
pub enum Step {
    Byte(u8),
    /// `?`
    AnyByte,
    /// `*`
    WithinPart,
    /// `**/`: any number of whole parts, or none.
    WholeParts,
    /// `**` at the end.
    Rest,
    /// One range of the set that the next [`Step::Set`] uses.
    Range(u8, u8),
    /// `[...]` or `[!...]`. Neither matches `/`.
    Set {
        negated: bool,
    },
    /// `{`
    OpenChoice,
    /// `,` between braces.
    NextChoice,
    /// `}`
    CloseChoice,
}

/// The error says what is wrong with the pattern.
pub fn parse(glob: &Glob) -> Result<Vec<Step>, String> {
    let (mut rest, mut steps, mut depth) = (glob.as_str().as_bytes(), Vec::new(), 0);
    loop {
        let step;
        // In a `Glob`, `**` is always a whole part.
        (step, rest) = match rest {
            [] if depth > 0 => return Err("a `{` is not closed".into()),
            [] => return Ok(steps),
            [b'*', b'*', b'/', rest @ ..] => (Step::WholeParts, rest),
            [b'*', b'*', rest @ ..] => (Step::Rest, rest),
            [b'*', rest @ ..] => (Step::WithinPart, rest),
            [b'?', rest @ ..] => (Step::AnyByte, rest),
            [b'[', b'!', rest @ ..] => (Step::Set { negated: true }, ranges(rest, &mut steps)?),
            [b'[', rest @ ..] => (Step::Set { negated: false }, ranges(rest, &mut steps)?),
            [b'{', ..] if depth == DEEPEST_BRACES => {
                return Err(format!("braces are nested beyond the limit of {DEEPEST_BRACES}"));
            }
            [b'{', rest @ ..] => {
                depth += 1;
                (Step::OpenChoice, rest)
            }
            [b',', rest @ ..] if depth > 0 => (Step::NextChoice, rest),
            [b'}', rest @ ..] => {
                depth = depth.checked_sub(1).ok_or("a `}` has no `{` before it")?;
                (Step::CloseChoice, rest)
            }
            [byte, rest @ ..] => (Step::Byte(*byte), rest),
        };
        steps.push(step);
    }
}

/// Adds the ranges of a set, and returns what follows its `]`. A `]` that comes first stands for
/// itself, and so does a `-` that comes first or last.
fn ranges<'a>(set: &'a [u8], steps: &mut Vec<Step>) -> Result<&'a [u8], String> {
    let unclosed = "a `[` is not closed";
    let (&byte, mut rest) = set.split_first().ok_or(unclosed)?;
    let (mut first, mut last) = (byte, byte);
    loop {
        rest = match rest {
            [] => return Err(unclosed.into()),
            [b']', rest @ ..] => {
                steps.push(Step::Range(first, last));
                return Ok(rest);
            }
            // After a range, this moves that range's end: `[a-c-e]` is `[a-e]`.
            [b'-', end, rest @ ..] if *end != b']' => {
                if *end < first {
                    let (first, end) = (char::from(first), char::from(*end));
                    return Err(format!("the range `{first}-{end}` runs backwards"));
                }
                last = *end;
                rest
            }
            [byte, rest @ ..] => {
                steps.push(Step::Range(first, last));
                (first, last) = (*byte, *byte);
                rest
            }
        };
    }
}
