//! The commands for the vault as a whole: `init`, `unseal`, `seal`, `reload`, `status`, `metrics` and `key`.

use std::path::PathBuf;

use bursar_shared::{
    Code, Result,
    api::{
        AuthLogin, AuthLogout, KeyRotate, Status, SysInit, SysMetrics, SysReload, SysResetUnseal,
        SysSeal, SysStatus, SysUnseal, SysUnsealPassphrase,
    },
    client::Client,
    methods::MethodId,
    names::Subject,
};

use super::{
    factor, input, passphrase,
    session::{self, Session},
    share_input::{self, QuorumSender},
    share_output::{ShareOutputArgs, SharePlanArgs},
};
use crate::{
    auth::claims::claims,
    present::{TimeFormatter, describe},
};

#[derive(clap::Args)]
pub struct Init {
    #[command(flatten)]
    plan: SharePlanArgs,
    /// The first operator's name
    #[arg(long, value_name = "NAME")]
    owner: Option<Subject>,
    /// Read the owner's password from a file, and not from a prompt or standard input
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    #[command(flatten)]
    output_args: ShareOutputArgs,
    /// Start again on a vault that has never been unsealed
    #[arg(long)]
    replace: bool,
    /// Go on to unseal it, and to enrol an authenticator app as the owner's second factor
    #[arg(long)]
    factor: bool,
}

#[derive(clap::Args, Default)]
pub struct Unseal {
    /// Files that hold shares, or folders of such files
    #[arg(value_name = "FILE_OR_DIR")]
    sources: Vec<PathBuf>,
    /// Forget the shares given so far (as the daemon's own user)
    #[arg(long, conflicts_with = "sources")]
    reset: bool,
    /// Open it with its passphrase, from a hidden prompt or standard input
    #[arg(long, conflicts_with_all = ["sources", "reset"])]
    passphrase: bool,
    /// Open it with the passphrase in this file
    #[arg(long, value_name = "FILE", conflicts_with_all = ["sources", "reset"])]
    passphrase_file: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Key {
    /// Make a new key-encryption key and re-wrap every data key; the shares stay as they are
    Rotate,
}

pub fn init(session: &Session, arguments: Init) -> Result<()> {
    let Init { plan, owner, password_file, output_args, replace, factor } = arguments;
    if factor && !input::is_interactive() {
        return Err(Code::Usage
            .error("--factor needs a terminal, to show a QR code at")
            .hint("leave it out, and run `bursar factor add` once the vault is unsealed"));
    }
    let (shares, threshold, holders) = (plan.shares(), plan.threshold, plan.holders()?);
    let mut client = session.connect()?;
    let owner = owner.map_or_else(|| input::ask("owner's name", "--owner"), Ok)?;
    let password = input::new_password(password_file.as_deref())?;
    let output = output_args.open(shares, &holders)?;

    let init = SysInit { shares, threshold, owner, password, holders, replace };
    let made = client.call(&init)?;
    output.deliver(&session.out, &made).map_err(|error| {
        error.hint("the vault holds nothing yet; start again with `bursar init --replace`")
    })?;
    session.out.message(&format!(
        "vault {} is created, and sealed; any {threshold} of the {shares} shares open it",
        made.vault_id
    ));
    session.out.message(
        "give each share to a different person: they are not shown again. Next: `bursar unseal`",
    );
    if factor {
        return enrol_owner(session, &mut client, init);
    }
    session.out.message("then give the owner a second factor, so that no agent can approve itself: `bursar login`, `bursar factor add`");
    Ok(())
}

/// A factor is stored in the vault, so the shares must open it first. That also proves them.
fn enrol_owner(
    session: &Session,
    client: &mut Client,
    SysInit { owner, password, .. }: SysInit,
) -> Result<()> {
    unseal(session, Unseal::default())?;
    let login = AuthLogin {
        name: Some(owner),
        password: Some(password.clone()),
        claims: claims(),
        ..AuthLogin::default()
    };
    client.call(&login).map_err(|error| {
        error.hint("once it is unsealed, run `bursar login` and `bursar factor add`")
    })?;
    factor::add_totp(client, &session.out, password)?;
    client.call(&AuthLogout {}).map(drop)
}

pub fn unseal(session: &Session, arguments: Unseal) -> Result<()> {
    let Unseal { sources, reset, passphrase, passphrase_file } = arguments;
    let mut client = session.connect()?;
    if reset {
        return session
            .out
            .done(&client.call(&SysResetUnseal {})?, "the shares given so far are forgotten");
    }
    if passphrase || passphrase_file.is_some() {
        client.require_served(MethodId::SysUnsealPassphrase)?;
        let passphrase = input::password(passphrase_file.as_deref(), "passphrase: ")?;
        return session
            .out
            .done(&client.call(&SysUnsealPassphrase { passphrase })?, "the vault is unsealed");
    }
    // Read the shares before the status. In `bursar init | bursar unseal`, the vault exists only
    // once the shares arrive.
    let found = share_input::read(session, sources);
    let status = client.call(&SysStatus {})?;
    if !status.initialized {
        return Err(session::uninitialized());
    }
    let was_sealed = status.sealed;
    if was_sealed && status.passphrase && found.is_none() {
        session.out.message("this vault has a passphrase (--passphrase); to open it with shares is a recovery, and raises an alarm");
    }
    let progress_of =
        &|status: &Status| status.sealed.then_some((status.progress, status.threshold));
    let give = &|client: &mut Client, share| client.call(&SysUnseal { share });
    let status =
        QuorumSender { session, client: &mut client, status, progress_of, give }.run(found)?;
    let needed = status.threshold.saturating_sub(status.progress);
    let message = if status.sealed {
        format!(
            "still sealed: {} of {} shares given, {needed} more needed",
            status.progress, status.threshold
        )
    } else {
        "the vault is unsealed".to_owned()
    };
    session.out.done(&status, &message)?;
    if was_sealed {
        passphrase::offer_after_recovery(session, &mut client, &status);
    }
    Ok(())
}

/// Seals with the saved login if there is one, so that the audit row names the operator. Otherwise
/// the caller must be the daemon's own user.
pub fn seal(session: &Session) -> Result<()> {
    let mut client = session.operator().or_else(|_| session.connect())?;
    session.out.done(&client.call(&SysSeal {})?, "the vault is sealed, and every login has ended")
}

pub fn reload(session: &Session) -> Result<()> {
    let reloaded = session.operator().or_else(|_| session.connect())?.call(&SysReload {})?;
    session.out.done(&reloaded, &describe::reloaded(&reloaded))
}

pub fn status(session: &Session) -> Result<()> {
    let status = session.connect()?.call(&SysStatus {})?;
    session.out.document(&status, |doc| describe::status(doc, &status, &TimeFormatter::local()))
}

pub fn key(session: &Session, Key::Rotate: Key) -> Result<()> {
    let mut client = session.operator()?;
    let rotated = session
        .out
        .with_progress(|report| client.call_with_progress(&KeyRotate { progress: true }, report))?;
    session
        .out
        .done(&rotated, &format!("every data key is now under key version {}", rotated.kek_version))
}

pub fn metrics(session: &Session) -> Result<()> {
    let metrics = session.operator()?.call(&SysMetrics {})?;
    match session.out.json {
        true => session.out.json(&metrics),
        false => metrics.exposition().lines().try_for_each(|line| session.out.line(line)),
    }
}
