//! Detects the format of a file of variables, and parses it.

use std::path::Path;

use bursar_shared::{Error, Result, decode, lenient};

use super::{dotenv, list::Variables, structured, tree};

/// The limit on a file's size. It is twice the limit on a request, to allow for UTF-16.
pub const FILE_BYTES: usize = 8 << 20;

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Env,
    Json,
    Yaml,
}

impl Variables {
    /// Parses a file. Without a `format`, its extension decides, or else how it starts.
    pub fn read(file: &Path, bytes: &[u8], format: Option<Format>) -> Result<Self> {
        let within = |error: Error| error.within(bursar_shared::source::name(Some(file)));
        let text = decode::unfenced(bytes).map_err(within)?;
        let lossy = zeroize::Zeroizing::new(String::from_utf8_lossy(&text).into_owned());
        let parsed = match format.unwrap_or_else(|| likely_format(file, &lossy)) {
            Format::Env => dotenv::parse(&text),
            Format::Json => decode::json_text(&text)
                .and_then(|json| structured::variables(&[tree::json(json.expose())?])),
            Format::Yaml => tree::yaml(&lossy, str::from_utf8(&text).is_ok())
                .and_then(|documents| structured::variables(&documents)),
        };
        parsed.map_err(|error| {
            let number = error
                .message
                .strip_prefix("line ")
                .and_then(|rest| rest.split(' ').next()?.parse::<usize>().ok());
            let line = number.and_then(|number| lossy.lines().nth(number.checked_sub(1)?));
            within(match line.and_then(lenient::special_space_hint) {
                Some(hint) => error.hint(hint),
                None => error,
            })
        })
    }
}

fn likely_format(file: &Path, text: &str) -> Format {
    let extension = file.extension().map(|extension| extension.to_string_lossy().to_lowercase());
    let first = text
        .lines()
        .map(str::trim)
        .find(|line| !line.is_empty() && !line.starts_with('#'))
        .unwrap_or_default();
    let first_word = first.split_whitespace().next().unwrap_or_default();
    match extension.as_deref() {
        Some("yaml" | "yml") => Format::Yaml,
        Some("json") => Format::Json,
        _ if ["{", "[", "//", "/*"].iter().any(|start| first.starts_with(start)) => Format::Json,
        _ if matches!(first_word, "---" | "-")
            || (first_word.ends_with(':') && !first_word.contains('=')) =>
        {
            Format::Yaml
        }
        _ => Format::Env,
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn read(bytes: &[u8]) -> Result<BTreeMap<String, String>> {
        let variables = Variables::read(".env".as_ref(), bytes, Some(Format::Env))?;
        Ok(variables
            .all
            .into_iter()
            .map(|variable| (variable.name, variable.value.expose().to_owned()))
            .collect())
    }

    #[test]
    fn values() {
        let cases: &[(&[u8], &str)] = &[
            (b"V=x#y #z", "x#y"),
            (b"V=#x", "#x"),
            (b"V=\t# only a comment", ""),
            (b"export\tV = a  b ", "a  b"),
            (b"V='\\n $X \"' # note", "\\n $X \""),
            (b"V=\"C:\\dir\\\\ \\\"\\t\"", "C:\\dir\\ \"\t"),
            (b"V=it's", "it's"),
            (br"V='it\'s'", "it's"),
            (br"V='it'\''s'", "it's"),
            (br"V='C:\dir\'", r"C:\dir\"),
            (b"V=`a\n'b'`", "a\n'b'"),
            (b"V=`a", "`a"),
            (b"V='a\r\n#b'\r\n", "a\n#b"),
            (b"# caf\xe9\nV=1 # caf\xe9\n\xef\xbb\xbfV=2", "2"),
        ];
        for (text, value) in cases {
            assert_eq!(
                read(text).unwrap(),
                [("V".into(), (*value).into())].into(),
                "{}",
                text.escape_ascii()
            );
        }
    }

    #[test]
    fn an_error_names_the_line_and_never_the_value() {
        let cases: &[&[u8]] = &[
            b"hunter2",
            b"V=hunter2\xe9",
            b"V=\"hunter2\nW=\"x\"",
            b"V='hunter2' x",
            b"hunter2+/x==",
            b"=hunter2",
        ];
        for text in cases {
            let error = read(&[b"A='two\nlines'\n", *text].concat()).unwrap_err();
            assert!(
                error.message.contains("line 3 ") && !format!("{error:?}").contains("hunter2"),
                "{error:?}"
            );
        }
    }

    #[test]
    fn variables_in_a_file() {
        assert_eq!(read("V=1\n".repeat(10_000).as_bytes()).unwrap().len(), 1);
        let error = read("V=1\n".repeat(10_001).as_bytes()).unwrap_err();
        assert!(error.message.contains("limit of 10000 variables"), "{error:?}");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn what_is_written_reads_back(
            variables in prop::collection::btree_map("[A-Z_]{1,6}", "[a-cé日 \t\r\n\"'#$=\\\\{}]{0,12}", 1..6),
            style in 0..3usize,
            windows: bool,
        ) {
            let written = |value: &String| match style {
                0 if !value.contains(['\'', '\r']) => format!("'{value}'"),
                1 if !value.contains(['"', '\'', '#', '\r', '\n']) && value.trim() == value => value.clone(),
                _ => format!("\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\"").replace('\r', "\\r")),
            };
            let text: String = variables.iter().map(|(name, value)| format!("export {name}={} # note\n\n", written(value))).collect();
            let utf16 = format!("\u{feff}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect();
            prop_assert_eq!(read(&if windows { utf16 } else { text.into_bytes() }).unwrap(), variables);
        }
    }
}
