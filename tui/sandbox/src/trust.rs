//! Adds a run's certificate authorities to the system's, wherever a client looks for them.

use std::{
    collections::{BTreeSet, HashSet},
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

const LAST_LINE: &str = "-----END CERTIFICATE-----\n";

pub struct Trust {
    /// The run's authorities, as PEM.
    own: String,
    /// Those, and the ones that the person's variables add.
    extra: String,
    bundle: String,
    /// The real paths of the system's bundles, and each of Java's stores with its content.
    system_bundles: BTreeSet<PathBuf>,
    java_stores: Vec<(PathBuf, Vec<u8>)>,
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
    /// Reads the system's authorities, which can be done while the sandbox is being made.
    pub fn of_system() -> Self {
        let mut named: Vec<_> =
            BUNDLE_VARIABLES.into_iter().chain([NODE_VARIABLE]).filter_map(env::var_os).collect();
        named.sort();
        named.dedup();
        let extra: String = named.iter().filter_map(certificates).collect();
        let system = SYSTEM_BUNDLES.into_iter().find_map(certificates).unwrap_or_default();
        // A variable often names the system's own bundle.
        let known: HashSet<_> = system.split_inclusive(LAST_LINE).collect();
        let added: String =
            extra.split_inclusive(LAST_LINE).filter(|block| !known.contains(block)).collect();
        let stores = real_paths(java::trust_stores())
            .into_iter()
            .map(|path| (fs::read(&path).unwrap_or_default(), path));
        Self {
            own: String::new(),
            bundle: system + &added,
            extra,
            system_bundles: real_paths(SYSTEM_BUNDLES.map(PathBuf::from)),
            java_stores: stores.map(|(store, path)| (path, store)).collect(),
        }
    }

    pub fn with(self, authorities: &str) -> Self {
        Self {
            own: self.own + authorities,
            extra: self.extra + authorities,
            bundle: self.bundle + authorities,
            ..self
        }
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
        let bundles =
            self.system_bundles.iter().map(|path| File::replacing(path, self.bundle.clone()));
        let stores = self.java_stores.iter().map(|(path, store)| {
            File::replacing(path, java::with_authorities(store, &self.own, &self.bundle))
        });
        bundles.chain(stores).collect()
    }
}

fn real_paths(paths: impl IntoIterator<Item = PathBuf>) -> BTreeSet<PathBuf> {
    paths.into_iter().flat_map(|path| path.canonicalize()).collect()
}
