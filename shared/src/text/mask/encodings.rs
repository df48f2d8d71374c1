//! The forms in which a value is likely to be printed.

use std::collections::BTreeSet;

use data_encoding::{BASE64, BASE64_NOPAD, BASE64URL, BASE64URL_NOPAD};

/// Anything shorter would match by chance, and garble the output.
pub const SHORTEST: usize = 4;
/// A line of a value is masked by itself from this length, for output that indents or prefixes
/// lines.
const SHORTEST_LINE: usize = 16;

pub fn forms(value: &[u8]) -> BTreeSet<Vec<u8>> {
    let mut forms = BTreeSet::new();
    // A value stored with `echo` ends in a line break, which most programs trim.
    for value in [value, value.trim_ascii()].into_iter().filter(|value| value.len() >= SHORTEST) {
        forms.extend(base64(value).into_iter().chain(percent(value)));
    }
    let value = value.trim_ascii();
    if let Ok(text) = str::from_utf8(value) {
        forms.extend(json(text));
    }
    forms.insert(value.to_vec());
    let lines =
        forms.iter().flat_map(|form| form.split(|byte| *byte == b'\n')).map(<[u8]>::trim_ascii);
    let lines: Vec<_> = lines
        .filter(|line| line.len() >= SHORTEST_LINE && !line.starts_with(b"-----"))
        .map(<[u8]>::to_vec)
        .collect();
    // A terminal turns each line break into CRLF.
    let on_terminal: Vec<_> = forms
        .iter()
        .map(|form| form.split(|byte| *byte == b'\n').collect::<Vec<_>>().join(&b"\r\n"[..]))
        .collect();
    forms
        .into_iter()
        .chain(lines)
        .chain(on_terminal)
        .chain(utf16(value))
        .filter(|form| form.len() >= SHORTEST)
        .collect()
}

/// Encoders differ in whether they escape `/`, what is not ASCII, and what is special in HTML.
fn json(text: &str) -> BTreeSet<Vec<u8>> {
    let mut forms = BTreeSet::new();
    for special in ["", "<>&", "<>&='", "<>&'\"", "<>&+'\"`"] {
        for (ascii, upper) in [(false, false), (false, true), (true, false), (true, true)] {
            let mut form = String::new();
            for letter in text.chars() {
                let short = "\"\\\n\r\t\x08\x0c".find(letter).filter(|_| !special.contains(letter));
                if let Some(index) = short {
                    form.extend(['\\', char::from(b"\"\\nrtbf"[index])]);
                } else if letter < ' ' || special.contains(letter) || (ascii && !letter.is_ascii())
                {
                    form.extend(letter.encode_utf16(&mut [0; 2]).iter().map(|unit| match upper {
                        true => format!("\\u{unit:04X}"),
                        false => format!("\\u{unit:04x}"),
                    }));
                } else {
                    form.push(letter);
                }
            }
            forms.extend([form.replace('/', "\\/").into_bytes(), form.into_bytes()]);
        }
    }
    forms
}

fn utf16(value: &[u8]) -> [Vec<u8>; 2] {
    let text = str::from_utf8(value).ok().filter(|text| text.len() >= SHORTEST).unwrap_or_default();
    [u16::to_le_bytes, u16::to_be_bytes].map(|bytes| text.encode_utf16().flat_map(bytes).collect())
}

fn base64(value: &[u8]) -> Vec<Vec<u8>> {
    let mut forms = Vec::from(
        [&BASE64, &BASE64_NOPAD, &BASE64URL, &BASE64URL_NOPAD]
            .map(|encoding| encoding.encode(value).into_bytes()),
    );
    // As `base64` and `openssl` wrap it, also after `echo` has added a line break.
    for whole in [BASE64.encode(value), BASE64.encode(&[value, b"\n"].concat())] {
        forms.extend(
            [64, 76]
                .map(|columns| whole.as_bytes().chunks(columns).collect::<Vec<_>>().join(&b'\n')),
        );
    }
    // Inside a longer text, as in `user:password`, the value can start at any of three offsets.
    // Only the symbols that depend on nothing around it can be known.
    for offset in 0..3usize {
        let shifted = [&[0; 2][..offset], value].concat();
        let known = (offset * 8).div_ceil(6)..shifted.len() * 8 / 6;
        forms.extend(
            [&BASE64, &BASE64URL]
                .map(|encoding| encoding.encode(&shifted).as_bytes()[known.clone()].to_vec()),
        );
    }
    forms
}

/// Libraries differ in what they leave bare, in the case of the digits, and in how they write a
/// space.
fn percent(value: &[u8]) -> Vec<Vec<u8>> {
    let mut forms = Vec::new();
    for bare in ["-._~", "-._~/", "-._~!*'()", "-._*"] {
        for (upper, plus) in [(true, false), (true, true), (false, false), (false, true)] {
            let encode = |byte: &u8| match byte {
                b' ' if plus => vec![b'+'],
                _ if byte.is_ascii_alphanumeric() || bare.as_bytes().contains(byte) => vec![*byte],
                _ if upper => format!("%{byte:02X}").into_bytes(),
                _ => format!("%{byte:02x}").into_bytes(),
            };
            forms.push(value.iter().flat_map(encode).collect());
        }
    }
    forms
}
