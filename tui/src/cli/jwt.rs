//! `bursar jwt`, and the options with which other commands ask for a token as a JWT.

use std::num::NonZeroU32;

use bursar_shared::{
    Code, Result,
    api::{AuthRefresh, JwtAlgorithm, JwtKeys, JwtOptions, JwtRotate, TokenPair},
    names::Audience,
    time::parse_span,
};

use super::session::{Session, open_vault_id};
use crate::{auth::claims::claims, present::TimeFormatter};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Print the public keys as a JWKS; needs no login
    Keys,
    /// Print an access token of your saved login, as a JWT
    Mint(JwtSettings),
    /// Sign with new keys; the earlier ones stay published until their last token expires
    Rotate {
        /// Stop publishing the earlier keys at once, which breaks every JWT that they signed
        #[arg(long)]
        withdraw: bool,
    },
}

#[derive(clap::Args)]
pub struct JwtSettings {
    /// What signs the JWT: EdDSA or RS256 [default: EdDSA]
    #[arg(long, value_name = "NAME")]
    algorithm: Option<JwtAlgorithm>,
    /// Who the JWT is for [default: this vault, which accepts no other]
    #[arg(long)]
    audience: Option<Audience>,
    /// End the JWT after this long, if that is sooner
    #[arg(long, value_name = "TIME", value_parser = seconds)]
    ttl: Option<NonZeroU32>,
}

#[derive(clap::Args)]
pub struct JwtArgs {
    /// Print a signed JWT; each of the next three options implies this
    #[arg(long)]
    jwt: bool,
    #[command(flatten)]
    settings: JwtSettings,
}

fn seconds(text: &str) -> Result<NonZeroU32, &'static str> {
    let seconds = parse_span(text)?.as_secs().try_into().unwrap_or(u32::MAX);
    NonZeroU32::new(seconds).ok_or("a JWT lasts at least a second")
}

impl From<JwtSettings> for JwtOptions {
    fn from(JwtSettings { algorithm, audience, ttl }: JwtSettings) -> Self {
        Self { algorithm: algorithm.unwrap_or_default(), audience, ttl_seconds: ttl }
    }
}

impl JwtArgs {
    pub fn options(self) -> Option<JwtOptions> {
        let JwtSettings { algorithm, audience, ttl } = &self.settings;
        let implied = algorithm.is_some() || audience.is_some() || ttl.is_some();
        (self.jwt || implied).then(|| self.settings.into())
    }
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    match command {
        Command::Keys => session.out.json(&session.connect()?.call(&JwtKeys {})?),
        Command::Mint(settings) => mint(session, settings.into()),
        Command::Rotate { withdraw } => {
            let published = session.operator()?.call(&JwtRotate { withdraw })?;
            let last = published.keys.iter().filter_map(|key| key.published_until).max();
            let earlier = last.map_or_else(
                || "no earlier key is published".to_owned(),
                |end| {
                    format!(
                        "earlier keys stay published until {}",
                        TimeFormatter::local().full(end)
                    )
                },
            );
            session.out.done(&published, &format!("new keys sign JWTs from now on; {earlier}"))
        }
    }
}

/// Mints a JWT with the saved refresh token, and saves that token's replacement. The saved access
/// token is kept, because the JWT may be for another audience.
fn mint(session: &Session, jwt: JwtOptions) -> Result<()> {
    let mut client = session.connect()?;
    let file = session.login_file(&open_vault_id(&mut client)?)?;
    let no_login = || {
        Code::Unauthorized
            .error("you are not logged in")
            .hint("run `bursar login`; a service uses `bursar service mint --jwt`")
    };
    file.read()?.ok_or_else(no_login)?;
    let _lock = file.lock()?;
    let saved = file.read()?.ok_or_else(no_login)?;
    let refresh = AuthRefresh {
        refresh_token: saved.refresh_token.clone(),
        claims: claims(),
        jwt: Some(jwt),
    };
    let mut minted = None;
    file.save(|| {
        minted = client.call(&refresh)?.tokens;
        Ok(minted
            .clone()
            .map(|TokenPair { refresh_token, .. }| TokenPair { refresh_token, ..saved }))
    })?;
    let TokenPair { access_token, expires_at, .. } = minted.ok_or_else(no_login)?;
    if session.out.json {
        return session
            .out
            .json(&serde_json::json!({"token": access_token, "expires_at": expires_at}));
    }
    session.out.message(&format!("this JWT ends {}", TimeFormatter::local().full(expires_at)));
    session.out.raw(format!("{}\n", access_token.expose()).as_bytes())
}
