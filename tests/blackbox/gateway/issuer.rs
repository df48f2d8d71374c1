//! A small OpenID issuer on loopback, whose keys, claims and health a test controls.

use std::{
    collections::HashMap,
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, Mutex, MutexGuard},
    thread,
    time::{SystemTime, UNIX_EPOCH},
};

use data_encoding::BASE64URL_NOPAD;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::harness::Agent;

pub type Fields = HashMap<String, String>;

pub struct Issuer(Arc<Mutex<State>>);

pub struct State {
    pub url: String,
    /// The signing key. Its name is used as the `kid`.
    pub key: Agent,
    pub is_down: bool,
    pub key_fetches: usize,
    pub refreshes: usize,
    /// These claims go into each ID token, and replace the default ones.
    pub person: Value,
    /// The parameters of the last authorization request.
    pub asked: Fields,
    /// If set, it is the answer to a refresh.
    pub refresh_answer: Option<(u16, Value)>,
    /// If set, there is a userinfo endpoint with this answer. A text is sent as it is.
    pub userinfo: Option<(u16, Value)>,
}

pub fn fields(encoded: &str) -> Fields {
    form_urlencoded::parse(encoded.as_bytes()).into_owned().collect()
}

pub fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs()
}

pub fn signing_input(header: &Value, claims: &Value) -> String {
    [header, claims].map(|part| BASE64URL_NOPAD.encode(part.to_string().as_bytes())).join(".")
}

impl Issuer {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (url, key) =
            (format!("http://{}", listener.local_addr().unwrap()), Agent::new("first"));
        let state = State {
            url,
            key,
            is_down: false,
            key_fetches: 0,
            refreshes: 0,
            person: json!({}),
            asked: Fields::new(),
            refresh_answer: None,
            userinfo: None,
        };
        let state = Arc::new(Mutex::new(state));
        let shared = state.clone();
        thread::spawn(move || {
            listener.incoming().flatten().for_each(|stream| _ = serve(&shared, stream))
        });
        Self(state)
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    pub fn jwt(&self, claims: Value) -> String {
        self.state().jwt(claims)
    }

    /// Returns the first lines of this issuer's `[[oidc]]` table.
    pub fn table(&self, name: &str) -> String {
        format!("[[oidc]]\nname = '{name}'\nissuer = '{}'\n", self.state().url)
    }
}

impl State {
    pub fn claims(&self, more: Value) -> Value {
        let mut claims =
            json!({"iss": self.url, "aud": "vault", "sub": "someone", "exp": now() + 600});
        claims.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        claims
    }

    pub fn jwt(&self, more: Value) -> String {
        let input =
            signing_input(&json!({"alg": "EdDSA", "kid": self.key.name}), &self.claims(more));
        format!("{input}.{}", self.key.signature(&input))
    }

    fn answer(&mut self, path: &str, form: &Fields) -> (u16, Value) {
        let url = &self.url;
        match path {
            _ if self.is_down => (503, json!({})),
            "/.well-known/openid-configuration" => (
                200,
                json!({
                    "issuer": url, "jwks_uri": format!("{url}/keys"),
                    "authorization_endpoint": format!("{url}/authorize"), "token_endpoint": format!("{url}/token"),
                    "userinfo_endpoint": self.userinfo.as_ref().map(|_| format!("{url}/userinfo")),
                }),
            ),
            "/userinfo" => self.userinfo.clone().unwrap(),
            "/keys" => {
                self.key_fetches += 1;
                let own = json!({"kty": "OKP", "crv": "Ed25519", "kid": self.key.name, "x": self.key.public_key()});
                (
                    200,
                    json!({"keys": [{"kty": "from the future"}, {"kty": "oct", "kid": "shared", "k": "c2VjcmV0"}, own]}),
                )
            }
            _ => {
                let mut claims = self.person.clone();
                if form["grant_type"] == "refresh_token" {
                    self.refreshes += 1;
                    if let Some(answer) = self.refresh_answer.clone() {
                        return answer;
                    }
                } else if BASE64URL_NOPAD.encode(&Sha256::digest(&form["code_verifier"]))
                    != self.asked["code_challenge"]
                {
                    return (400, json!({"error": "invalid_grant"}));
                } else if claims["nonce"].is_null() {
                    claims["nonce"] = self.asked["nonce"].clone().into();
                }
                (
                    200,
                    json!({"access_token": "a", "refresh_token": "the refresh token", "id_token": self.jwt(claims)}),
                )
            }
        }
    }
}

fn serve(state: &Mutex<State>, stream: TcpStream) -> Option<()> {
    let mut reader = BufReader::new(&stream);
    let head: Vec<_> =
        reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut body = String::new();
    reader.take(length.unwrap_or(0)).read_to_string(&mut body).ok()?;
    let path = head.first()?.split(' ').nth(1)?;
    let (mut status, answer) = state.lock().ok()?.answer(path, &fields(&body));
    // Kubernetes does this.
    if path == "/keys" && !head.iter().any(|line| line.contains("application/jwk-set+json")) {
        status = 406;
    }
    let answer = answer.as_str().map_or_else(|| answer.to_string(), Into::into);
    write!(&stream, "HTTP/1.1 {status} X\r\nConnection: close\r\n\r\n{answer}").ok()
}
