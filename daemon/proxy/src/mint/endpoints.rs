//! The requests with which GitHub, an OAuth server, Google and AWS STS give out a credential.

use std::time::Duration;

use aws_lc_rs::{
    rand::SystemRandom,
    signature::{RSA_PKCS1_SHA256, RsaKeyPair},
};
use bursar_ipc::proxy::{
    AwsCall,
    secrets::{AwsKeys, GithubApp, GoogleAccount, OauthClient, RouteSecret},
};
use bursar_shared::{
    Code, Error, Result,
    api::{Mint, RouteInfo},
    mask::Masker,
    route_targets::is_amazons,
    secret::{SecretBytes, SecretText},
    time::Time,
    web::root_cause,
};
use data_encoding::{BASE64, BASE64URL_NOPAD};
use http_body_util::{BodyExt, Limited};
use hyper::{Request, StatusCode, Version, body::Bytes};
use rustls::pki_types::{PrivateKeyDer, pem::PemObject};
use serde_json::{Value, json};

use crate::{aws::sign::sign, body::whole_body, upstream::Upstreams};

const GOOGLE_TOKEN_URL: &str = "https://oauth2.googleapis.com/token";
const FORM: &str = "application/x-www-form-urlencoded";
const REPLY_BYTES: usize = 1 << 20;
const TIMEOUT: Duration = Duration::from_mins(1);
/// GitHub's tokens and STS's sessions last this long.
const HOUR: Duration = Duration::from_hours(1);
/// The life that is assumed for a token whose server states none.
const UNSTATED_LIFE: Duration = Duration::from_mins(5);

#[derive(Clone)]
pub enum Credential {
    Key(SecretText),
    Aws(AwsKeys),
}

pub struct Issued {
    /// An error if the reply held a new refresh token and nothing else of use.
    pub credential: Result<Credential>,
    pub life: Duration,
    pub refresh_token: Option<SecretText>,
}

pub async fn obtain(
    upstreams: &Upstreams,
    route: &RouteInfo,
    secret: &SecretText,
) -> Result<Issued> {
    let endpoint = Endpoint { upstreams, route, secret };
    let obtained = async {
        match route.options.mint {
            Some(Mint::GithubApp) => endpoint.github(GithubApp::read(secret)?).await,
            Some(Mint::Oauth) => endpoint.oauth(OauthClient::read(secret)?).await,
            Some(Mint::Google) => endpoint.google(GoogleAccount::read(secret)?).await,
            None => endpoint.assume_role(AwsKeys::read(secret)?).await,
        }
    };
    let obtained = tokio::time::timeout(TIMEOUT, obtained)
        .await
        .unwrap_or_else(|_| Err(Code::Failed.error("its server did not answer in a minute")));
    obtained.map_err(|error| {
        error.within(format_args!("cannot get a credential for the route {}", route.name))
    })
}

struct Endpoint<'a> {
    upstreams: &'a Upstreams,
    route: &'a RouteInfo,
    secret: &'a SecretText,
}

fn form<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}

fn unsendable() -> Error {
    Code::Failed.error("its URL or its secret cannot be put in a request")
}

fn post(
    url: &str,
    kind: &str,
    authorization: Option<String>,
    body: String,
) -> Result<Request<String>> {
    let request = Request::post(url)
        .header("content-type", kind)
        .header("accept", "application/json")
        .header("user-agent", concat!("bursar/", env!("CARGO_PKG_VERSION")));
    authorization
        .into_iter()
        .fold(request, |request, value| request.header("authorization", value))
        .body(body)
        .map_err(|_| unsendable())
}

fn signed_jwt(pem: &SecretText, key_id: Option<&str>, claims: &Value) -> Result<String> {
    let key = match PrivateKeyDer::from_pem_slice(pem.expose().as_bytes()) {
        Ok(PrivateKeyDer::Pkcs1(key)) => RsaKeyPair::from_der(key.secret_pkcs1_der()).ok(),
        Ok(PrivateKeyDer::Pkcs8(key)) => RsaKeyPair::from_pkcs8(key.secret_pkcs8_der()).ok(),
        _ => None,
    };
    let unusable = || {
        Code::Conflict
            .error("its secret's private_key is not an RSA key of 2,048 bits or more")
            .hint("an operator must store the whole PEM text")
    };
    let (key, mut header) = (key.ok_or_else(unusable)?, json!({"alg": "RS256", "typ": "JWT"}));
    key_id.into_iter().for_each(|id| header["kid"] = id.into());
    let (text, mut signature) = (
        [&header, claims].map(|part| BASE64URL_NOPAD.encode(part.to_string().as_bytes())).join("."),
        vec![0; key.public_modulus_len()],
    );
    key.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), text.as_bytes(), &mut signature)
        .map_err(|_| unusable())?;
    Ok(format!("{text}.{}", BASE64URL_NOPAD.encode(&signature)))
}

/// The text of an XML element. Credentials hold nothing that XML escapes.
fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    Some(xml.split_once(&format!("<{name}>"))?.1.split_once('<')?.0.trim())
}

fn token(reply: &Value, field: &str) -> Result<Credential> {
    let text = reply[field]
        .as_str()
        .filter(|text| text.len() >= 4 && text.bytes().all(|byte| byte.is_ascii_graphic()));
    text.map(|text| Credential::Key(text.into())).ok_or_else(|| {
        Code::Failed.error(format!("the token server's reply has no usable {field}"))
    })
}

impl Endpoint<'_> {
    async fn exchange(&self, request: Request<String>) -> Result<(StatusCode, Bytes)> {
        let failed =
            |cause: String| Code::Failed.error(format!("cannot reach its server: {cause}"));
        let response = self
            .upstreams
            .send(request.map(whole_body), Version::HTTP_11)
            .await
            .map_err(|error| failed(root_cause(&error)))?;
        let (head, body) = response.into_parts();
        Ok((
            head.status,
            Limited::new(body, REPLY_BYTES)
                .collect()
                .await
                .map_err(|error| failed(error.to_string()))?
                .to_bytes(),
        ))
    }

    /// Passes on the server's own words, with every part of the secret masked.
    fn refusal(&self, status: StatusCode, body: &[u8]) -> Error {
        let (reply, text) = (
            serde_json::from_slice::<Value>(body).unwrap_or_default(),
            String::from_utf8_lossy(body),
        );
        let in_json = ["error", "error_description", "message"]
            .into_iter()
            .filter_map(|field| reply[field].as_str());
        let words = in_json
            .chain(["Code", "Message"].into_iter().filter_map(|name| element(&text, name)))
            .collect::<Vec<_>>()
            .join(": ");
        let fields =
            serde_json::from_str::<serde_json::Map<_, _>>(self.secret.expose()).unwrap_or_default();
        let secrets: Vec<SecretBytes> = fields
            .values()
            .filter_map(Value::as_str)
            .map(|value| value.as_bytes().to_vec().into())
            .collect();
        let masked =
            Masker::new(&secrets).map(|masker| masker.whole(words.as_bytes())).unwrap_or_default();
        let words = String::from_utf8_lossy(&masked).replace(char::is_control, " ");
        Code::Failed
            .error(format!("the upstream refused with {status}: {words:.300}"))
            .hint("an operator must check the route's secret and options")
    }

    async fn github(&self, app: GithubApp) -> Result<Issued> {
        // GitHub takes ten minutes at most, and advises starting a minute early.
        let (now, options, mut limits) = (Time::now().seconds(), &self.route.options, json!({}));
        let jwt = signed_jwt(
            &app.private_key,
            None,
            &json!({"iss": app.app_id.text(), "iat": now - 60, "exp": now + 480}),
        )?;
        if !options.repositories.is_empty() {
            limits["repositories"] = options.repositories.clone().into();
        }
        options
            .permissions
            .iter()
            .filter_map(|permission| permission.split_once(':'))
            .for_each(|(name, level)| limits["permissions"][name] = level.into());
        let url = format!(
            "{}/app/installations/{}/access_tokens",
            self.route.upstream,
            app.installation_id.text()
        );
        let (status, body) = self
            .exchange(post(
                &url,
                "application/json",
                Some(format!("Bearer {jwt}")),
                limits.to_string(),
            )?)
            .await?;
        let reply: Value = serde_json::from_slice(&body)
            .ok()
            .filter(|_| status.is_success())
            .ok_or_else(|| self.refusal(status, &body))?;
        let life = reply["expires_at"]
            .as_str()
            .and_then(|time| time.parse::<Time>().ok())
            .map_or(HOUR, |end| end.since(Time::now()).min(HOUR));
        Ok(Issued { credential: token(&reply, "token"), life, refresh_token: None })
    }

    async fn oauth(&self, client: OauthClient) -> Result<Issued> {
        let (url, scope) = (
            self.route.options.token_url.as_deref().unwrap_or_default(),
            self.route.options.scopes.join(" "),
        );
        let mut fields = match &client.refresh_token {
            Some(token) => vec![("grant_type", "refresh_token"), ("refresh_token", token.expose())],
            None => vec![("grant_type", "client_credentials")],
        };
        fields.extend((!scope.is_empty()).then_some(("scope", scope.as_str())));
        // Every server must take Basic credentials (RFC 6749, 2.3.1), but some take only the form.
        if let Some(secret) = &client.client_secret {
            let login = [&client.client_id, secret.expose()]
                .map(|part| form_urlencoded::byte_serialize(part.as_bytes()).collect::<String>())
                .join(":");
            let (status, body) = self
                .exchange(post(
                    url,
                    FORM,
                    Some(format!("Basic {}", BASE64.encode(login.as_bytes()))),
                    form(fields.clone()),
                )?)
                .await?;
            let error = serde_json::from_slice::<Value>(&body).unwrap_or_default()["error"].take();
            if status != StatusCode::UNAUTHORIZED
                && error != "invalid_client"
                && error != "invalid_request"
            {
                return self.access_token(status, &body);
            }
            fields.push(("client_secret", secret.expose()));
        }
        fields.push(("client_id", &client.client_id));
        let (status, body) = self.exchange(post(url, FORM, None, form(fields))?).await?;
        self.access_token(status, &body)
    }

    /// The key file's own `token_uri` is not used, because whoever may store a secret may not redirect it.
    async fn google(&self, account: GoogleAccount) -> Result<Issued> {
        let (now, url) = (
            Time::now().seconds(),
            self.route.options.token_url.as_deref().unwrap_or(GOOGLE_TOKEN_URL),
        );
        let claims = json!({"iss": account.client_email, "scope": self.route.options.scopes.join(" "), "aud": url, "iat": now, "exp": now + 3_600});
        let jwt = signed_jwt(&account.private_key, account.private_key_id.as_deref(), &claims)?;
        let (status, body) = self
            .exchange(post(
                url,
                FORM,
                None,
                form([
                    ("grant_type", "urn:ietf:params:oauth:grant-type:jwt-bearer"),
                    ("assertion", &jwt),
                ]),
            )?)
            .await?;
        self.access_token(status, &body)
    }

    fn access_token(&self, status: StatusCode, body: &[u8]) -> Result<Issued> {
        let reply = serde_json::from_slice::<Value>(body)
            .ok()
            .filter(|reply| status.is_success() && reply["error"].is_null());
        let reply = reply.ok_or_else(|| self.refusal(status, body))?;
        let seconds =
            reply["expires_in"].as_u64().or_else(|| reply["expires_in"].as_str()?.parse().ok());
        let refresh_token =
            reply["refresh_token"].as_str().filter(|token| !token.is_empty()).map(SecretText::from);
        Ok(Issued {
            credential: token(&reply, "access_token"),
            life: seconds.map_or(UNSTATED_LIFE, Duration::from_secs).min(24 * HOUR),
            refresh_token,
        })
    }

    async fn assume_role(&self, keys: AwsKeys) -> Result<Issued> {
        let RouteInfo { name, upstream, options, .. } = self.route;
        let region = options
            .regions
            .iter()
            .find(|region| !region.contains('*'))
            .map_or("us-east-1", String::as_str);
        let url = if is_amazons(upstream) {
            format!("https://sts.{region}.amazonaws.com/")
        } else {
            format!("{upstream}/")
        };
        let (role, session) =
            (options.role.as_deref().unwrap_or_default(), format!("bursar-{name:.57}"));
        let body = form([
            ("Action", "AssumeRole"),
            ("Version", "2011-06-15"),
            ("RoleArn", role),
            ("RoleSessionName", &session),
            ("DurationSeconds", "3600"),
        ]);
        let mut request = post(&url, FORM, None, body.clone())?;
        request.headers_mut().remove("accept");
        sign(
            &mut request,
            &keys,
            &AwsCall { service: "sts".into(), region: region.into(), operations: Vec::new() },
            body.as_bytes(),
        )?;
        let (status, reply) = self.exchange(request).await?;
        let text = String::from_utf8_lossy(&reply);
        let field = |name| {
            element(&text, name)
                .filter(|_| status.is_success())
                .map(SecretText::from)
                .ok_or_else(|| self.refusal(status, &reply))
        };
        let session = AwsKeys {
            access_key_id: field("AccessKeyId")?,
            secret_access_key: field("SecretAccessKey")?,
            session_token: Some(field("SessionToken")?),
        };
        Ok(Issued { credential: Ok(Credential::Aws(session)), life: HOUR, refresh_token: None })
    }
}
