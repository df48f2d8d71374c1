//! Reads names and values out of a .env, JSON or YAML file. No message ever quotes a value.

mod dotenv;
mod structured;

use std::path::Path;

use bursar_shared::{Code, Error, Result, api::SecretImport, decode, secret::SecretText};

/// As large as a request may be, with room for UTF-16.
pub const FILE_BYTES: usize = 8 << 20;
/// Repeats count. Each name is compared with all before it, so this bounds the time that a file takes.
const MOST_VARIABLES: usize = 10_000;

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Env,
    Json,
    Yaml,
}

#[derive(Debug)]
pub struct Variable {
    pub name: String,
    pub value: SecretText,
    pub line: usize,
}

#[derive(Debug, Default)]
pub struct Variables {
    pub all: Vec<Variable>,
    pub warnings: Vec<String>,
    assignments: usize,
}

fn bad_line(line: usize, problem: &str) -> Error {
    Code::Failed.error(format!("line {line} {problem}"))
}

impl Variables {
    /// Without a `format`, the file's extension decides, and failing that its first character.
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

    fn add(&mut self, name: &str, value: SecretText, line: usize) -> Result<()> {
        let is_name = !name.is_empty()
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-./".contains(&byte));
        if !is_name {
            // It is not quoted: it may be the middle of a value whose quotes are missing.
            return Err(bad_line(
                line,
                "has a name with other characters than A-Z a-z 0-9 _ - . /",
            )
            .hint("write NAME=value, and quote a value of several lines"));
        }
        self.assignments += 1;
        if self.assignments > MOST_VARIABLES {
            return Err(Error::too_large("the file", MOST_VARIABLES, "variables").hint("split it"));
        }
        if let Some(at) = self.all.iter().position(|earlier| earlier.name == name) {
            let earlier = self.all.remove(at).line;
            self.warnings.push(format!(
                "line {line}: {name} was already set on line {earlier}; the last one wins"
            ));
        }
        self.all.push(Variable { name: name.to_owned(), value, line });
        Ok(())
    }

    /// The variable NAME becomes the path `prefix` + NAME.
    pub fn request(&self, prefix: &str, overwrite: bool, dry_run: bool) -> Result<SecretImport> {
        if self.all.is_empty() {
            return Err(Code::Failed
                .error("the file sets no variables")
                .hint("it should hold lines such as NAME=value"));
        }
        let path = |Variable { name, line, .. }: &Variable| {
            format!("{prefix}{name}").parse().map_err(|cause| {
                bad_line(*line, &format!("does not make a path with that prefix: {cause}"))
            })
        };
        let values = self.all.iter().map(|variable| variable.value.clone()).collect();
        Ok(SecretImport {
            paths: self.all.iter().map(path).collect::<Result<_>>()?,
            values,
            overwrite,
            dry_run,
        })
    }
}
