//! Reads what was entered in a form.

use std::{env, fmt::Display, path::PathBuf, str::FromStr};

use bursar_shared::secret::SecretText;

use super::{Field, Form, FormHost, Options};

impl<H: FormHost> Form<H> {
    pub fn value(&self, label: &'static str) -> &str {
        self.values(label).next().unwrap_or_default()
    }

    /// Returns the value of every field that has this label.
    pub fn values(&self, label: &'static str) -> impl Iterator<Item = &str> {
        self.fields.iter().filter(move |field| field.label() == Some(label)).map(Field::value)
    }

    /// Returns the value of the chosen option, or the default if the form has no such field.
    pub fn chosen<T: Copy + Default>(&self, Options(label, options): Options<T>) -> T {
        let chosen = options.iter().find(|(text, _)| *text == self.value(label));
        chosen.map(|(_, value)| *value).unwrap_or_default()
    }

    pub fn secret(&self, label: &'static str) -> SecretText {
        self.value(label).into()
    }

    pub fn parse<T: FromStr<Err: Display>>(&self, label: &'static str) -> Result<T, String> {
        self.value(label).trim().parse().map_err(|cause| format!("{label}: {cause}"))
    }

    pub fn optional<T: FromStr<Err: Display>>(
        &self,
        label: &'static str,
    ) -> Result<Option<T>, String> {
        (!self.value(label).trim().is_empty()).then(|| self.parse(label)).transpose()
    }

    /// Reads a path, and expands a leading `~` to the home folder as a shell does.
    pub fn path(&self, label: &'static str) -> Result<Option<PathBuf>, String> {
        let Some(path) = self.optional::<PathBuf>(label)? else { return Ok(None) };
        match path.strip_prefix("~").ok().zip(env::home_dir()) {
            Some((rest, home)) => Ok(Some(home.join(rest))),
            None if self.value(label).trim().starts_with('~') => {
                Err(format!("{label}: this `~` cannot be expanded; write the whole path"))
            }
            None => Ok(Some(path)),
        }
    }

    /// Reads the path of a file to open. Anything but a regular file could block the console.
    pub fn regular_file(&self, label: &'static str, if_empty: &str) -> Result<PathBuf, String> {
        let file = self.path(label)?.ok_or(if_empty)?;
        if file.is_file() { Ok(file) } else { Err(format!("{} is not a file", file.display())) }
    }

    /// Parses words that are separated by white space.
    pub fn list<T: FromStr<Err: Display>>(&self, label: &'static str) -> Result<Vec<T>, String> {
        self.value(label)
            .split_whitespace()
            .map(|word| word.parse().map_err(|cause| format!("{label}: {cause}")))
            .collect()
    }

    pub fn ticked<T: FromStr>(&self) -> Vec<T> {
        let on =
            self.fields.iter().filter(|field| matches!(field, Field::Checkbox { on: true, .. }));
        on.filter_map(|field| field.value().parse().ok()).collect()
    }

    pub fn require_word(&self, word: &str) -> Result<(), String> {
        if self.value("word").trim() == word {
            Ok(())
        } else {
            Err(format!("type {word} to go ahead, or press Esc"))
        }
    }
}
