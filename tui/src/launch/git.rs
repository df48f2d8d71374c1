//! Gives git the placeholders of a run's routes, outside a sandbox, where it has no `.netrc` of its own.

use std::env;

use bursar_shared::secret::SecretText;

use crate::project::VariableName;

const COUNT: &str = "GIT_CONFIG_COUNT";

/// Each of `routes` is a URL and the placeholder for all below it. Inherited settings are kept.
pub fn variables<'a>(
    routes: impl Iterator<Item = (&'a str, &'a SecretText)>,
) -> impl Iterator<Item = (VariableName, SecretText)> {
    let mut count: u64 =
        env::var(COUNT).ok().and_then(|count| count.parse::<u32>().ok()).unwrap_or(0).into();
    let mut all = Vec::new();
    for (url, placeholder) in routes.filter(|(url, _)| url.starts_with("http")) {
        all.push((format!("GIT_CONFIG_KEY_{count}"), format!("http.{url}/.extraHeader")));
        all.push((
            format!("GIT_CONFIG_VALUE_{count}"),
            format!("Authorization: Bearer {}", placeholder.expose()),
        ));
        count += 1;
    }
    let total = (!all.is_empty()).then(|| (COUNT.to_owned(), count.to_string()));
    all.into_iter().chain(total).map(|(name, value)| (VariableName(name), value.into()))
}
