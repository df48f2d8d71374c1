//! `bursar login`, `logout` and `whoami`: manage the operator's saved login.

use std::path::{Path, PathBuf};

use bursar_shared::{
    Result,
    api::{AuthLogin, AuthLogout, AuthWhoami, Done, LoggedInAs, SsoCodes, SsoPoll, SysStatus},
    client::Client,
    names::Subject,
    protocol::http::{ACCOUNT_PAGE_PATH, DEVICE_PAGE_PATH},
    scope::Scope,
};

use super::{
    input,
    session::{self, Session},
};
use crate::{
    auth::{
        claims::{self, claims},
        device_code::PollSchedule,
    },
    present::identity,
};

#[derive(clap::Args)]
pub struct Login {
    /// The operator's name
    name: Option<Subject>,
    /// Read the password from a file, and not from a prompt or standard input
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Sign in at your organisation's provider, in a browser on any machine
    #[arg(long, group = "in_browser", conflicts_with_all = ["name", "password_file"])]
    sso: bool,
    /// Log in to your account in the vault from a browser on any machine, and type no password here
    #[arg(long, group = "in_browser", conflicts_with_all = ["name", "password_file"])]
    browser: bool,
    /// With --sso or --browser: the most that the login may hold; may be repeated [default: all that your roles give]
    #[arg(long = "scope", value_name = "SCOPE", requires = "in_browser")]
    scopes: Vec<Scope>,
}

pub fn prompt_for_login(name: Option<Subject>, password_file: Option<&Path>) -> Result<AuthLogin> {
    let name = name.map_or_else(|| input::ask("operator's name", "`bursar login NAME`"), Ok)?;
    let password = input::password(password_file, "password: ")?;
    Ok(AuthLogin {
        name: Some(name),
        password: Some(password),
        claims: claims(),
        ..AuthLogin::default()
    })
}

pub fn login(session: &Session, arguments: Login) -> Result<()> {
    let mut client = session.connect()?;
    let file = session.login_file(&session::open_vault_id(&mut client)?)?;
    let mut name = String::new();
    file.save(|| {
        let logged_in = match arguments.sso || arguments.browser {
            true => by_sso(session, client, arguments.scopes, arguments.browser)?,
            false => client
                .call(&prompt_for_login(arguments.name, arguments.password_file.as_deref())?)?,
        };
        name = logged_in.subject;
        Ok(logged_in.tokens)
    })?;
    let message = format!(
        "logged in as {name}; until `bursar logout`, any program that runs as you can use this login"
    );
    session.out.done(&serde_json::json!({ "subject": name }), &message)
}

fn by_sso(
    session: &Session,
    mut client: Client,
    scopes: Vec<Scope>,
    has_account: bool,
) -> Result<LoggedInAs> {
    let scopes = (!scopes.is_empty()).then(|| scopes.into_iter().collect());
    let SsoCodes {
        device_code,
        user_code,
        verification_uri_complete: link,
        expires_in,
        interval,
        ..
    } = client.call(&claims::sso_start(scopes)?)?;
    let link = if has_account {
        link.replace(&format!("{DEVICE_PAGE_PATH}?"), &format!("{ACCOUNT_PAGE_PATH}?"))
    } else {
        link
    };
    session.out.message(&match session.out.json {
        true => serde_json::json!({"verification_uri_complete": link, "user_code": user_code})
            .to_string(),
        false => format!("open {link}"),
    });
    if !session.out.json {
        session.out.message(&format!(
            "approve there only if it shows the code {user_code}; waiting for the answer"
        ));
    }
    let request = SsoPoll { device_code, claims: claims() };
    PollSchedule::new(interval).poll(client, &|| session.connect(), &request, expires_in)
}

pub fn logout(session: &Session) -> Result<()> {
    let mut client = session.connect()?;
    let file = session.login_file(&client.call(&SysStatus {})?.vault_id.unwrap_or_default())?;
    if !file.exists() {
        return session.out.done(&Done {}, "you were not logged in");
    }
    match session::log_in_with_saved(&mut client, &file).and_then(|()| client.call(&AuthLogout {}))
    {
        // If the daemon refuses the login or is sealed, the login has already ended and the file
        // can go.
        Err(error) if !error.code.is_refusal() && error.code != bursar_shared::Code::Sealed => {
            return Err(error);
        }
        _ => file.remove()?,
    }
    session.out.done(&Done {}, "logged out")
}

pub fn whoami(session: &Session, choice: &session::AgentArg) -> Result<()> {
    let me = session.agent_or_operator(choice)?.call(&AuthWhoami {})?;
    session.out.document(&me, |doc| {
        doc.field(me.kind.as_str(), &me.subject);
        me.memberships.iter().for_each(|held| doc.field("role", identity::role(held)));
        for (namespace, scopes) in &me.scopes {
            doc.field(namespace.as_str(), identity::scopes(scopes));
        }
    })
}
