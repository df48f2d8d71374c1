//! Adds a run's certificate authorities to the system's, wherever a client looks for them.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use crate::{java, messages::File};

/// Where distributions keep their bundle of authorities.
const SYSTEM_BUNDLES: [&str; 5] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
    "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",
];

/// Each of these replaces its client's roots, so it names a bundle with both kinds.
const BUNDLE_VARIABLES: [&str; 9] = [
    "SSL_CERT_FILE",
    "CURL_CA_BUNDLE",
    "GIT_SSL_CAINFO",
    "REQUESTS_CA_BUNDLE",
    "PIP_CERT",
    "AWS_CA_BUNDLE",
    "CARGO_HTTP_CAINFO",
    "GRPC_DEFAULT_SSL_ROOTS_FILE_PATH",
    "DENO_CERT",
];
/// This one adds to Node's roots. A short file keeps Node quick to start.
const NODE_VARIABLE: &str = "NODE_EXTRA_CA_CERTS";

pub struct Trust {
    /// The run's authorities, as PEM.
    own: String,
    /// Those, and the ones that the person's variables add.
    extra: String,
    bundle: String,
}

/// The certificates of a PEM file, without any key that it holds beside them.
fn certificates(file: impl AsRef<Path>) -> Option<String> {
    const END: &str = "-----END CERTIFICATE-----";
    let text = String::from_utf8_lossy(&fs::read(file).ok()?).into_owned();
    let blocks = text.split_inclusive(END).filter(|block| block.ends_with(END));
    Some(
        blocks
            .filter_map(|block| {
                Some(format!("{}\n", &block[block.rfind("-----BEGIN CERTIFICATE-----")?..]))
            })
            .collect(),
    )
}

impl Trust {
    pub fn new(authorities: &str) -> Self {
        let mut named: Vec<_> =
            BUNDLE_VARIABLES.into_iter().chain([NODE_VARIABLE]).filter_map(env::var_os).collect();
        named.sort();
        named.dedup();
        let extra: String =
            named.iter().filter_map(certificates).chain([authorities.to_owned()]).collect();
        let system = SYSTEM_BUNDLES.into_iter().find_map(certificates).unwrap_or_default();
        Self { own: authorities.into(), bundle: system + &extra, extra }
    }

    /// The files to put in `folder`, each with the variables that name it.
    pub fn named_files(&self, folder: &Path) -> [(File, &'static [&'static str]); 2] {
        [
            (File::new(folder.join("ca-bundle.pem"), self.bundle.clone()), &BUNDLE_VARIABLES),
            (File::new(folder.join("ca-extra.pem"), self.extra.clone()), &[NODE_VARIABLE]),
        ]
    }

    /// The files that stand in for the system's, for the clients that read no variable.
    pub fn system_files(&self) -> Vec<File> {
        let bundles = real_paths(SYSTEM_BUNDLES.map(PathBuf::from))
            .into_iter()
            .map(|path| File::replacing(path, self.bundle.clone()));
        let stores = real_paths(java::trust_stores()).into_iter().map(|path| {
            let store = java::with_authorities(
                &fs::read(&path).unwrap_or_default(),
                &self.own,
                &self.bundle,
            );
            File::replacing(path, store)
        });
        bundles.chain(stores).collect()
    }
}

fn real_paths(paths: impl IntoIterator<Item = PathBuf>) -> std::collections::BTreeSet<PathBuf> {
    paths.into_iter().flat_map(|path| path.canonicalize()).collect()
}
