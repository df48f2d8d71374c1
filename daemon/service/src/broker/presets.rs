//! The defaults that make a route work with a well-known service's own clients.

use bursar_shared::{api::Preset, urls::Url};

pub struct Defaults<'a> {
    /// Empty if the operator must give it.
    pub upstream: &'a str,
    pub auth: &'a str,
    pub url_variable: &'a str,
    pub key_variable: &'a str,
}

pub fn defaults<'a>(preset: Preset) -> Defaults<'a> {
    let [upstream, auth] = match preset {
        Preset::Openai => ["https://api.openai.com/v1", "bearer"],
        Preset::Anthropic => ["https://api.anthropic.com", "header:x-api-key"],
        Preset::Gemini => ["https://generativelanguage.googleapis.com", GOOGLE_KEY],
        Preset::Github => ["https://api.github.com", "bearer"],
        Preset::Gitlab => ["https://gitlab.com/api/v4", "bearer"],
        Preset::Npm => ["", "bearer"],
        Preset::Pip => ["", "basic:__token__"],
    };
    let (url_variable, key_variable) = preset.variables();
    Defaults { upstream, auth, url_variable, key_variable }
}

const GOOGLE_KEY: &str = "header:x-goog-api-key";
const GITHUB_GIT: &str = "basic:x-access-token";

/// The other URLs at which the service takes the same key, each with the key's placement. A route
/// whose upstream is somewhere else never sends its key to the service's public hosts.
pub fn other_upstreams(preset: Preset, upstream: &str, auth: &str) -> Vec<(String, String)> {
    let origin =
        Url::parse(upstream).map(|url| url.origin().ascii_serialization()).unwrap_or_default();
    let is_public = upstream == defaults(preset).upstream;
    let others: &[(&str, &str)] = match preset {
        Preset::Openai if is_public => {
            &[("https://us.api.openai.com/v1", auth), ("https://eu.api.openai.com/v1", auth)]
        }
        Preset::Gemini if is_public => &[("https://aiplatform.googleapis.com", GOOGLE_KEY)],
        Preset::Github if is_public => &[
            ("https://github.com", GITHUB_GIT),
            ("https://codeload.github.com", GITHUB_GIT),
            ("https://uploads.github.com", "bearer"),
            ("https://raw.githubusercontent.com", "bearer"),
        ],
        Preset::Github if upstream.ends_with("/api/v3") => {
            &[(&origin, GITHUB_GIT), (&format!("{origin}/api"), "bearer")]
        }
        Preset::Gitlab if upstream.ends_with("/api/v4") => {
            &[(&origin, "basic:oauth2"), (&format!("{origin}/api"), "bearer")]
        }
        // An index links to files that are not below its own path.
        Preset::Pip if origin != upstream => &[(&origin, auth)],
        _ => &[],
    };
    others.iter().map(|(url, auth)| ((*url).into(), (*auth).into())).collect()
}
