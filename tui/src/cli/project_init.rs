//! `bursar project init`: writes a `bursar.toml` from the names in a .env.example.

use std::{
    collections::BTreeMap,
    fs::Permissions,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use bursar_shared::{
    Code, Result,
    api::SecretList,
    draft::Draft,
    error::OrFail,
    names::{self, Project},
    source,
};

use super::session::{AgentArg, Session};
use crate::{
    files::variables::{FILE_BYTES, Format, Variables},
    present::text::count,
    project::{FILE_NAME, VariableName, matching},
};

#[derive(clap::Args)]
pub struct Init {
    /// The file whose names are wanted; its values are not used
    #[arg(default_value = ".env.example")]
    example: PathBuf,
    /// The project's name [default: this folder's]
    #[arg(short, long)]
    project: Option<Project>,
    /// Match only paths that start with this
    #[arg(long, value_name = "P")]
    prefix: Option<String>,
    #[command(flatten)]
    agent: AgentArg,
}

pub fn init(session: &Session, Init { example, project, prefix, agent }: Init) -> Result<()> {
    if Path::new(FILE_NAME).exists() {
        return Err(Code::Conflict
            .error(format!("{FILE_NAME} exists already"))
            .hint("edit it, or move it away first"));
    }
    let folder = || std::env::current_dir().ok()?.file_name()?.to_str()?.parse().ok();
    let project = project.or_else(folder).ok_or_else(|| {
        Code::Usage.error("this folder's name is no project name").hint("pass --project")
    })?;
    let variables =
        Variables::read(&example, &source::bytes(Some(&example), FILE_BYTES)?, Some(Format::Env))?;
    let listed = session
        .agent_or_operator(&agent)?
        .list(SecretList { prefix, ..SecretList::default() }, usize::MAX)?;
    // Skip decoys. Only an operator's listing marks them, so whoever runs this as an agent should
    // review the result.
    let paths: Vec<_> = listed
        .items
        .into_iter()
        .filter(|entry| entry.info.as_ref().is_none_or(|info| !info.honey))
        .map(|entry| entry.path)
        .collect();

    let mut text = format!(
        "# Which variable gets which secret. It holds no values, so commit it.\nproject = \"{project}\"\n\n[env]\n"
    );
    let (mut matched, mut unmatched) = (BTreeMap::new(), Vec::new());
    for name in variables.all.into_iter().map(|variable| variable.name).chain(variables.unset) {
        let why = match matching::candidates(&name, project.as_str(), &paths)[..] {
            _ if VariableName::try_from(name.clone()).is_err() => {
                "it cannot be a variable's name".to_owned()
            }
            [path] => {
                text += &format!("{name} = \"{path}\"\n");
                matched.insert(name, path);
                continue;
            }
            [] => "no path matches".to_owned(),
            ref several => format!("it could be {}", names::some_of(several)),
        };
        text += &format!("# {name}: {why}\n");
        session.out.message(&format!("not matched: {name}: {why}"));
        unmatched.push(name);
    }
    let mut draft = Draft::holding(Path::new(FILE_NAME), text.as_bytes())?;
    draft.file().set_permissions(Permissions::from_mode(0o644)).or_fail("write the manifest")?;
    draft.create()?;
    let done = format!(
        "wrote {FILE_NAME} with {}; check it, then use `bursar run -- COMMAND`",
        count(matched.len(), "variable")
    );
    session.out.done(
        &serde_json::json!({ "project": project, "matched": matched, "unmatched": unmatched }),
        &done,
    )
}
