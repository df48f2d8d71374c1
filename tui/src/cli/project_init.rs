//! `bursar project init`: writes a `bursar.toml` from a .env.example, or from a .env alone.

use std::{
    collections::BTreeMap,
    fs::Permissions,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use bursar_shared::{
    Code, Result,
    api::{SecretImport, SecretList},
    client::Client,
    draft::Draft,
    error::OrFail,
    names::{self, Project, SecretPath},
    source,
};

use super::{
    project_routes::{preset_of, route_for},
    session::{AgentArg, Session},
};
use crate::{
    files::variables::{FILE_BYTES, Format, Variable, Variables},
    present::text::count,
    project::{FILE_NAME, SCHEME, VariableName, matching, plain_value},
};

const EXAMPLE: &str = ".env.example";

#[derive(clap::Args)]
pub struct Init {
    /// The file whose names are wanted [default: .env.example, or else .env with --import]
    example: Option<PathBuf>,
    /// Use the file's values too: store each secret that matches no path, and write settings as they are
    #[arg(long)]
    import: bool,
    /// The project's name [default: this folder's]
    #[arg(short, long)]
    project: Option<Project>,
    /// Match only paths that start with this, and store new ones there [default when values are used: PROJECT/]
    #[arg(long, value_name = "P")]
    prefix: Option<String>,
    #[command(flatten)]
    agent: AgentArg,
}

pub fn init(
    session: &Session,
    Init { example, import, project, prefix, agent }: Init,
) -> Result<()> {
    if Path::new(FILE_NAME).exists() {
        return Err(Code::Conflict
            .error(format!("{FILE_NAME} exists already"))
            .hint("edit it, or move it away first"));
    }
    let folder = || std::env::current_dir().ok()?.file_name()?.to_str()?.parse().ok();
    let project = project.or_else(folder).ok_or_else(|| {
        Code::Usage.error("this folder's name is no project name").hint("pass --project")
    })?;
    let has_only_env =
        example.is_none() && !Path::new(EXAMPLE).exists() && Path::new(".env").exists();
    let file = example.unwrap_or_else(|| if has_only_env { ".env" } else { EXAMPLE }.into());
    let variables =
        Variables::read(&file, &source::bytes(Some(&file), FILE_BYTES)?, Some(Format::Env))?;
    let is_import = import || has_only_env;
    // The file has its own values, so a secret of the same name elsewhere is another project's.
    let prefix = prefix.or_else(|| is_import.then(|| format!("{project}/")));
    let own_prefix = prefix.as_deref().filter(|_| is_import);
    let mut client = session.agent_or_operator(&agent)?;
    let listed =
        client.list(SecretList { prefix: prefix.clone(), ..SecretList::default() }, usize::MAX)?;
    // Skip decoys. Only an operator's listing marks them, so whoever runs this as an agent should
    // review the result.
    let mut paths: Vec<_> = listed
        .items
        .into_iter()
        .filter(|entry| entry.info.as_ref().is_none_or(|info| !info.honey))
        .map(|entry| entry.path)
        .collect();

    let mut settings = BTreeMap::new();
    if let Some(prefix) = own_prefix {
        for warning in &variables.warnings {
            session.out.message(&format!("warning: {warning}"));
        }
        variables.require_real_values().map_err(|error| error.within(file.display()))?;
        let mut secrets = Vec::new();
        for one in &variables.all {
            let stored = matching::candidates(&one.name, project.as_str(), own_prefix, &paths);
            if one.is_setting() {
                settings.insert(one.name.as_str(), one.value.expose());
            } else if stored.is_empty() {
                secrets.push(one);
            } else {
                session.out.message(&format!(
                    "the file's value of {} is not stored, because the vault has {}",
                    one.name,
                    names::some_of(&stored)
                ));
            }
        }
        paths.extend(store(session, &mut client, &secrets, prefix)?);
    }

    let all: Vec<_> = variables
        .all
        .iter()
        .map(|one| &one.name)
        .chain(&variables.unset)
        .map(String::as_str)
        .collect();
    let (mut env, mut values) = (String::new(), String::new());
    let (mut matched, mut unmatched, mut routes) = (BTreeMap::new(), Vec::new(), Vec::new());
    for &name in &all {
        let why = match (
            settings.get(name),
            &matching::candidates(name, project.as_str(), own_prefix, &paths)[..],
        ) {
            _ if VariableName::try_from(name.to_owned()).is_err() => {
                "it cannot be a variable's name".to_owned()
            }
            (Some(value), _) => match plain_value::check(name, value) {
                Ok(()) => {
                    values += &assignment(name, value);
                    continue;
                }
                Err(error) => error.message.clone(),
            },
            (None, [path]) => {
                matched.insert(name, *path);
                match preset_of(name)
                    .map(|preset| route_for(&mut client, preset, path, &project, &all))
                {
                    Some(Ok(route)) => {
                        session.out.message(&format!(
                            "{name} becomes the route {route}, so the program never holds the key"
                        ));
                        routes.push(route.to_string());
                        continue;
                    }
                    Some(Err(why)) => session.out.message(&format!(
                        "{name} stays a variable, and is not a route: {}",
                        why.message
                    )),
                    None => {}
                }
                env += &assignment(name, path.as_str());
                continue;
            }
            (None, []) => "no path matches".to_owned(),
            (None, several) => format!("it could be {}", names::some_of(several)),
        };
        env += &format!("# {name}: {why}\n");
        session.out.message(&format!("not matched: {name}: {why}"));
        unmatched.push(name);
    }
    let mut text = format!(
        "# Which variable gets which secret. It holds no secret, so commit it.\nproject = \"{project}\"\n"
    );
    if !routes.is_empty() {
        text += &format!("routes = {}\n", toml::Value::from(routes.clone()));
    }
    text += &format!("\n[env]\n{env}");
    if !values.is_empty() {
        text += &format!("\n[values]\n{values}");
    }
    let mut draft = Draft::holding(Path::new(FILE_NAME), text.as_bytes())?;
    draft.file().set_permissions(Permissions::from_mode(0o644)).or_fail("write the manifest")?;
    draft.create()?;
    let done = format!(
        "wrote {FILE_NAME} with {}; check it, then use `bursar run -- COMMAND`",
        count(matched.len(), "variable")
    );
    session.out.done(
        &serde_json::json!({ "project": project, "matched": matched, "unmatched": unmatched, "routes": routes }),
        &done,
    )
}

/// A name with a dot or a slash must be quoted, or TOML would take it for a table.
fn assignment(name: &str, value: &str) -> String {
    let key = if name.contains(['.', '/']) { format!("\"{name}\"") } else { name.to_owned() };
    format!("{key} = {}\n", toml::Value::from(value))
}

/// Stores the variables, all or none, and returns their paths. It replaces nothing.
fn store(
    session: &Session,
    client: &mut Client,
    variables: &[&Variable],
    prefix: &str,
) -> Result<Vec<SecretPath>> {
    let (mut paths, mut values) = (Vec::new(), Vec::new());
    for Variable { name, value, .. } in
        variables.iter().filter(|one| !one.value.expose().starts_with(SCHEME))
    {
        paths.push(
            format!("{prefix}{name}").parse().or_fail(format_args!("make a path for {name}"))?,
        );
        values.push(value.clone());
    }
    if !paths.is_empty() {
        let request =
            SecretImport { paths: paths.clone(), values, overwrite: false, dry_run: false };
        client.call(&request).map_err(|error| match error.code {
            Code::InsufficientScope => {
                error.hint("storing the file's values takes an operator; run `bursar login`")
            }
            _ => error,
        })?;
        session.out.message(&format!(
            "stored {} below {prefix}; the file still holds them in the clear",
            count(paths.len(), "secret")
        ));
    }
    Ok(paths)
}
