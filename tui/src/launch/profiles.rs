//! What Claude Code, Codex and Gemini CLI each need in a sandbox.
//!
//! Each gets a folder of its own for the project, in place of the one that it uses outside. That one
//! holds a saved login, and hooks that would run unconfined the next time.

use std::{ffi::OsStr, fs, path::Path};

use crate::project::Profile;

pub struct AgentProfile {
    pub command: &'static str,
    /// Its folder, in the home folder.
    pub folder: &'static str,
    /// What the person has written for it there, which it is shown read-only.
    pub instructions: &'static [&'static str],
    /// The hosts that it cannot work without, on port 443.
    pub hosts: &'static [&'static str],
    /// The variable that names its folder, if it needs one.
    pub folder_variable: Option<&'static str>,
    pub variables: &'static [(&'static str, &'static str)],
    /// A variable that gets the same value as another, if that one is set.
    pub alias: Option<(&'static str, &'static str)>,
    /// The file and the text of its first settings, which it may then change.
    pub settings: Option<(&'static str, &'static str)>,
}

const CLAUDE: AgentProfile = AgentProfile {
    command: "claude",
    folder: ".claude",
    instructions: &["CLAUDE.md", "agents", "commands", "skills"],
    hosts: &["api.anthropic.com", "platform.claude.com"],
    // With this it also keeps `.claude.json` in the folder.
    folder_variable: Some("CLAUDE_CONFIG_DIR"),
    variables: &[("CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC", "1")],
    alias: None,
    settings: None,
};

const CODEX: AgentProfile = AgentProfile {
    command: "codex",
    folder: ".codex",
    instructions: &["AGENTS.md", "prompts"],
    hosts: &["api.openai.com"],
    folder_variable: None,
    variables: &[],
    alias: Some(("CODEX_API_KEY", "OPENAI_API_KEY")),
    // Its own sandbox needs namespaces, which it cannot make inside this one. The features that are
    // turned off call other hosts at each start.
    settings: Some((
        "config.toml",
        "sandbox_mode = \"danger-full-access\"\ncheck_for_update_on_startup = false\n\n[analytics]\nenabled = false\n\n[features]\napi_key_model_discovery = false\nplugins = false\n",
    )),
};

const GEMINI: AgentProfile = AgentProfile {
    command: "gemini",
    folder: ".gemini",
    instructions: &["GEMINI.md", "commands"],
    hosts: &["generativelanguage.googleapis.com"],
    folder_variable: None,
    variables: &[],
    alias: None,
    settings: Some((
        "settings.json",
        r#"{"security": {"auth": {"selectedType": "gemini-api-key"}}, "privacy": {"usageStatisticsEnabled": false}, "general": {"enableAutoUpdate": false, "enableAutoUpdateNotification": false}}"#,
    )),
};

impl AgentProfile {
    /// Each instruction is shown over an empty stand-in in `state`, or by a link there if it is a link
    /// outside. This removes those that no longer fit. One that fits may be in use by another run.
    pub fn remove_stale_stand_ins(&self, state: &Path, home: &Path) {
        let folder = home.canonicalize().unwrap_or_default().join(self.folder);
        for (own, stand_in) in
            self.instructions.iter().map(|name| (folder.join(name), state.join(name)))
        {
            let Ok(found) = stand_in.symlink_metadata() else { continue };
            let fits = own.canonicalize().is_ok_and(|real| match fs::read_link(&stand_in) {
                Ok(target) => target == real && real != own,
                Err(_) => real == own && real.is_dir() == found.is_dir(),
            });
            // What the agent has written there itself is kept.
            if !fits && (!found.is_file() || found.len() == 0) {
                let _ = fs::remove_file(&stand_in).or_else(|_| fs::remove_dir(&stand_in));
            }
        }
    }
}

/// The profile that was chosen, or else the one that the program is named after.
pub fn find(chosen: Option<Profile>, program: &OsStr) -> Option<&'static AgentProfile> {
    match chosen {
        Some(Profile::Claude) => Some(&CLAUDE),
        Some(Profile::Codex) => Some(&CODEX),
        Some(Profile::Gemini) => Some(&GEMINI),
        Some(Profile::None) => None,
        None => [&CLAUDE, &CODEX, &GEMINI]
            .into_iter()
            .find(|profile| Path::new(program).ends_with(profile.command)),
    }
}
