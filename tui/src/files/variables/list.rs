//! The variables that a file sets, and the request that imports them.

use bursar_shared::{Code, Error, Result, api::SecretImport, secret::SecretText};

/// The limit on assignments, repeated names included. Each name is compared with all earlier ones,
/// so this bounds the parsing time.
const VARIABLE_LIMIT: usize = 10_000;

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

pub(super) fn bad_line(line: usize, problem: &str) -> Error {
    Code::Failed.error(format!("line {line} {problem}"))
}

impl Variables {
    pub(super) fn add(&mut self, name: &str, value: SecretText, line: usize) -> Result<()> {
        let is_name = !name.is_empty()
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-./".contains(&byte));
        if !is_name {
            // The name is not quoted, because it may be part of a value whose quotes are missing.
            return Err(bad_line(
                line,
                "has a name with other characters than A-Z a-z 0-9 _ - . /",
            )
            .hint("write NAME=value, and quote a value of several lines"));
        }
        self.assignments += 1;
        if self.assignments > VARIABLE_LIMIT {
            return Err(Error::too_large("the file", VARIABLE_LIMIT, "variables").hint("split it"));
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

    /// Builds the import request, in which the variable NAME becomes the path `prefix` + NAME.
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
