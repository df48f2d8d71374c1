//! Detects the format of a file of variables, and parses it.

use std::path::Path;

use bursar_shared::{Result, decode};

use super::{dotenv, list::Variables, structured};

/// The limit on a file's size. It is twice the limit on a request, to allow for UTF-16.
pub const FILE_BYTES: usize = 8 << 20;

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Env,
    Json,
    Yaml,
}

impl Variables {
    /// Parses a file. Without a `format`, its extension decides, or else its first character.
    pub fn read(file: &Path, bytes: &[u8], format: Option<Format>) -> Result<Self> {
        let parse = || {
            let text = decode::normalize(bytes)?;
            let extension =
                file.extension().map(|extension| extension.to_string_lossy().to_lowercase());
            match format.unwrap_or(match extension.as_deref() {
                Some("yaml" | "yml") => Format::Yaml,
                Some("json") => Format::Json,
                _ if text.trim_ascii_start().starts_with(b"{") => Format::Json,
                _ => Format::Env,
            }) {
                Format::Env => dotenv::parse(&text),
                Format::Json => structured::json(decode::text(&text)?.expose()),
                Format::Yaml => {
                    structured::yaml(&String::from_utf8_lossy(&text), str::from_utf8(&text).is_ok())
                }
            }
        };
        parse().map_err(|error| error.within(file.display()))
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
