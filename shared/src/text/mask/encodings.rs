//! The encodings in which a value is likely to be printed.

use std::collections::BTreeMap;

use data_encoding::{BASE64, BASE64_NOPAD, BASE64URL, BASE64URL_NOPAD, HEXLOWER, HEXUPPER};

/// Anything shorter would match by chance, and garble the output.
pub const SHORTEST: usize = 4;

static HEX: [data_encoding::Encoding; 2] = [HEXLOWER, HEXUPPER];
static ALPHABETS: [data_encoding::Encoding; 4] = [BASE64, BASE64URL, BASE64_NOPAD, BASE64URL_NOPAD];

type Replacements = &'static [(char, &'static str)];

/// How shells, terminals, SQL, CSV and Python write the characters that are special to them.
#[rustfmt::skip]
const QUOTING: &[Replacements] = &[
    &[('\'', r"'\''")],
    &[('\'', r#"'"'"'"#)],
    &[('\'', "''")],
    &[('"', "\"\"")],
    &[('\n', "\r\n")],
    &[('"', "\\\""), ('\\', r"\\"), ('$', r"\$"), ('`', r"\`")],
    &[('\'', r"\'"), ('\\', r"\\"), ('\n', r"\n"), ('\r', r"\r"), ('\t', r"\t")],
    &[('\\', r"\\"), ('\n', r"\n"), ('\r', r"\r"), ('\t', r"\t")],
];
/// What each HTML or XML escaper replaces beyond `&`, `<` and `>`.
#[rustfmt::skip]
const MARKUP: &[Replacements] = &[
    &[],
    &[('"', "&quot;")],
    &[('"', "&quot;"), ('\'', "&#39;")],
    &[('"', "&quot;"), ('\'', "&#039;")],
    &[('"', "&quot;"), ('\'', "&#x27;")],
    &[('"', "&quot;"), ('\'', "&apos;")],
    &[('"', "&#34;"), ('\'', "&#39;")],
    &[('"', "&#34;"), ('\'', "&#39;"), ('+', "&#43;")],
    &[('"', "&quot;"), ('\'', "&#x27;"), ('/', "&#x2f;")],
    &[('"', "&quot;"), ('\'', "&#x27;"), ('`', "&#x60;"), ('=', "&#x3D;")],
    &[('"', "&quot;"), ('\'', "&#39;"), ('`', "&#x60;"), ('=', "&#x3D;"), ('/', "&#x2F;")],
];
/// The bytes that bash's `$'...'` and Python's `b'...'` write as a backslash and one character.
#[rustfmt::skip]
const BYTE_ESCAPES: [Encoding; 3] = [
    Encoding::EscapedBytes { special: b"\\\n\r\t'\x07\x08\x0b\x0c\x1b", written: b"\\nrt'abvfE", octal: true },
    Encoding::EscapedBytes { special: b"\\\n\r\t'", written: b"\\nrt'", octal: false },
    Encoding::EscapedBytes { special: b"\\\n\r\t", written: b"\\nrt", octal: false },
];
/// What bash's `printf %q` puts a backslash before.
const SHELL_SPECIALS: &str = " !\"$&'()*,;<>?[\\]^`{|}";

#[derive(Clone, Copy)]
pub enum Encoding {
    Plain,
    Quoted(Replacements),
    Markup(Replacements),
    Backslashed,
    /// Each `special` byte is a backslash and its character in `written`. Any other that is not
    /// printable ASCII is `\303` or `\xc3`.
    EscapedBytes {
        special: &'static [u8],
        written: &'static [u8],
        octal: bool,
    },
    /// Encoders differ in whether they escape `/`, what is not ASCII, and what is special in HTML.
    Json {
        also: &'static str,
        only_ascii: bool,
        upper: bool,
        slash: bool,
    },
    /// Libraries differ in what they leave bare, in the case of the digits, and in how they write a
    /// space.
    Percent {
        bare: &'static str,
        upper: bool,
        plus: bool,
    },
    Utf16(fn(u16) -> [u8; 2]),
    /// The value alone, followed by `end`.
    Base64 {
        alphabet: &'static data_encoding::Encoding,
        end: &'static [u8],
    },
    /// Inside a longer text, as in `user:password`, the value can start at any of three offsets.
    /// Only the symbols that depend on nothing around it can be known.
    InsideBase64 {
        alphabet: &'static data_encoding::Encoding,
        offset: usize,
    },
}

impl Encoding {
    /// Those that can give this value different forms.
    pub fn all_for(value: &[u8]) -> Vec<Self> {
        let pairs = [(false, false), (false, true), (true, false), (true, true)];
        let (mut escapes, mut others) = (vec![Self::Plain], Vec::new());
        for bare in ["-._~", "-._~/", "-._~!*'()", "-._*"] {
            escapes.extend(pairs.map(|(upper, plus)| Self::Percent { bare, upper, plus }));
        }
        if value.iter().any(|byte| !is_printable(*byte) && !b"\n\r\t".contains(byte)) {
            escapes.extend(BYTE_ESCAPES);
        }
        if str::from_utf8(value).is_ok() {
            escapes.extend(QUOTING.iter().copied().map(Self::Quoted).chain([Self::Backslashed]));
            escapes.extend(MARKUP.iter().copied().map(Self::Markup));
            for (also, slash) in ["", "<>&", "<>&='", "<>&'\"", "<>&+'\"`"]
                .into_iter()
                .flat_map(|also| [(also, false), (also, true)])
            {
                escapes.extend(pairs.map(|(only_ascii, upper)| Self::Json {
                    also,
                    only_ascii,
                    upper,
                    slash,
                }));
            }
            others.extend([Self::Utf16(u16::to_le_bytes), Self::Utf16(u16::to_be_bytes)]);
        }
        others.extend(ALPHABETS.each_ref().map(|alphabet| Self::Base64 { alphabet, end: b"" }));
        // `echo` adds a line break.
        others.push(Self::Base64 { alphabet: &ALPHABETS[0], end: b"\n" });
        for alphabet in &ALPHABETS[..2] {
            others.extend([0, 1, 2].map(|offset| Self::InsideBase64 { alphabet, offset }));
        }
        // Two escapes that agree on each of the value's characters agree on the value.
        let sample = sample_of(value);
        let distinct: BTreeMap<_, _> =
            escapes.into_iter().rev().map(|one| (one.apply(&sample), one)).collect();
        distinct.into_values().chain(others).collect()
    }

    pub fn is_base64(self) -> bool {
        matches!(self, Self::Base64 { .. } | Self::InsideBase64 { .. })
    }

    pub fn apply(self, value: &[u8]) -> Vec<u8> {
        let text = || String::from_utf8_lossy(value);
        match self {
            Self::Plain => value.to_vec(),
            Self::Quoted(replacements) => {
                // dash writes a run of single quotes in one pair of double quotes, and ends with that.
                let form = replace(&text(), &[replacements]).replace("\"''\"", "");
                let reopens_quote = matches!(replacements, [('\'', written)] if written.len() > 2);
                form.strip_suffix('\'')
                    .filter(|_| reopens_quote && value.ends_with(b"'"))
                    .unwrap_or(&form)
                    .into()
            }
            Self::Markup(more) => {
                replace(&text(), &[&[('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;")], more]).into()
            }
            Self::Backslashed => {
                let escape = |byte: &u8| SHELL_SPECIALS.as_bytes().contains(byte).then_some(b'\\');
                value.iter().flat_map(|byte| escape(byte).into_iter().chain([*byte])).collect()
            }
            Self::EscapedBytes { special, written, octal } => {
                let mut form = Vec::new();
                for &byte in value {
                    match special.iter().zip(written).find(|(own, _)| **own == byte) {
                        Some((_, letter)) => form.extend([b'\\', *letter]),
                        None if is_printable(byte) => form.push(byte),
                        None if octal => {
                            form.push(b'\\');
                            form.extend([6, 3, 0].map(|shift| b'0' + ((byte >> shift) & 7)));
                        }
                        None => push_hex(&mut form, b"\\x", &[byte], false),
                    }
                }
                form
            }
            Self::Json { also, only_ascii, upper, slash } => {
                let mut form = Vec::new();
                for letter in text().chars() {
                    let is_named = also.contains(letter);
                    let short = "\"\\\n\r\t\x08\x0c/"
                        .find(letter)
                        .filter(|_| !is_named && (slash || letter != '/'));
                    if let Some(index) = short {
                        form.extend([b'\\', b"\"\\nrtbf/"[index]]);
                    } else if letter < ' ' || is_named || (only_ascii && !letter.is_ascii()) {
                        for unit in letter.encode_utf16(&mut [0; 2]) {
                            push_hex(&mut form, b"\\u", &unit.to_be_bytes(), upper);
                        }
                    } else {
                        form.extend(letter.encode_utf8(&mut [0; 4]).bytes());
                    }
                }
                form
            }
            Self::Percent { bare, upper, plus } => {
                let mut form = Vec::new();
                for byte in value {
                    match byte {
                        b' ' if plus => form.push(b'+'),
                        _ if byte.is_ascii_alphanumeric() || bare.as_bytes().contains(byte) => {
                            form.push(*byte)
                        }
                        _ => push_hex(&mut form, b"%", &[*byte], upper),
                    }
                }
                form
            }
            Self::Utf16(bytes) => text().encode_utf16().flat_map(bytes).collect(),
            Self::Base64 { alphabet, end } => alphabet.encode(&[value, end].concat()).into(),
            Self::InsideBase64 { alphabet, offset } => {
                let shifted = [&[0; 2][..offset], value].concat();
                let known = (offset * 8).div_ceil(6)..shifted.len() * 8 / 6;
                alphabet.encode(&shifted).as_bytes().get(known).unwrap_or_default().to_vec()
            }
        }
    }
}

fn is_printable(byte: u8) -> bool {
    matches!(byte, b' '..=b'~')
}

/// Each ASCII character of the value once, and one that stands for all others.
fn sample_of(value: &[u8]) -> Vec<u8> {
    let mut is_present = [false; 256];
    value.iter().for_each(|byte| is_present[usize::from(*byte)] = true);
    let ascii = (0..128u8).filter(|byte| is_present[usize::from(*byte)]);
    ascii.chain("é".bytes().filter(|_| !value.is_ascii())).collect()
}

fn replace(text: &str, replacements: &[Replacements]) -> String {
    let mut form = String::with_capacity(text.len());
    for letter in text.chars() {
        match replacements.iter().copied().flatten().find(|(special, _)| *special == letter) {
            Some((_, written)) => form.push_str(written),
            None => form.push(letter),
        }
    }
    form
}

fn push_hex(form: &mut Vec<u8>, prefix: &[u8], bytes: &[u8], upper: bool) {
    form.extend_from_slice(prefix);
    let start = form.len();
    form.resize(start + 2 * bytes.len(), 0);
    if upper { &HEX[1] } else { &HEX[0] }.encode_mut(bytes, &mut form[start..]);
}
