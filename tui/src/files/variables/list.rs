//! The variables that a file sets, and the request that imports them.

use bursar_shared::{Code, Error, Result, api::SecretImport, secret::SecretText};

use super::values;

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
    /// The names that are given no value.
    pub unset: Vec<String>,
    assignments: usize,
}

pub(super) fn bad_line(line: usize, problem: &str) -> Error {
    Code::Failed.error(format!("line {line} {problem}"))
}

pub(super) fn require_decrypted(value: &str, line: usize) -> Result<()> {
    values::encrypted_by(value).map_or(Ok(()), |(tool, remedy)| {
        Err(bad_line(line, &format!("is encrypted with {tool}"))
            .hint(format!("pipe the plain text in, as in `{remedy}`, or pass --as-written")))
    })
}

impl Variable {
    /// Whether it looks like a setting, and not like a secret.
    pub fn is_setting(&self) -> bool {
        values::is_setting(&self.name, self.value.expose())
    }
}

impl Variables {
    fn count(&mut self, name: &str, line: usize) -> Result<()> {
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
        Ok(())
    }

    pub(super) fn leave_out(&mut self, name: &str, line: usize) -> Result<()> {
        self.count(name, line)?;
        self.warnings.push(format!("line {line}: {name} has no value, and is left out"));
        self.unset.push(name.into());
        Ok(())
    }

    pub(super) fn add(&mut self, name: &str, value: SecretText, line: usize) -> Result<()> {
        self.count(name, line)?;
        if let Some(at) = self.all.iter().position(|earlier| earlier.name == name) {
            let earlier = self.all.remove(at).line;
            self.warnings.push(format!(
                "line {line}: {name} was already set on line {earlier}; the last one wins"
            ));
        }
        self.all.push(Variable { name: name.to_owned(), value, line });
        Ok(())
    }

    /// Refuses a value that only stands for a secret.
    pub fn require_real_values(&self) -> Result<()> {
        for Variable { value, line, .. } in &self.all {
            require_decrypted(value.expose(), *line)?;
            if let Some(start) = values::reference(value.expose()) {
                return Err(bad_line(*line, &format!("is a reference to another store ({start}), and not a value")).hint("pipe the real values in, as `op inject -i FILE | bursar import -` does, or pass --as-written"));
            }
        }
        Ok(())
    }

    /// The advice to give about the values that look like settings, if there are any.
    pub fn advice_on_settings(&self, prefix: &str) -> Option<String> {
        let settings = self.all.iter().filter(|one| {
            one.is_setting() && one.value.expose().len() >= bursar_shared::mask::SHORTEST
        });
        let paths =
            bursar_shared::names::join(settings.map(|one| format!("{prefix}{}", one.name)), ", ");
        (!paths.is_empty()).then(|| format!("these look like settings, and masking would hide their values in any output: {paths}; mark each as not sensitive with `bursar secret update PATH --sensitive false`"))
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
