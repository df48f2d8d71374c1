//! Reads the workspace's dependency graph, and checks it against the table of crates.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use serde::Deserialize;

use crate::rules::{self, Role};

pub struct Workspace {
    pub root: PathBuf,
    pub members: Vec<Member>,
    /// Every package in `Cargo.lock`. It supplies the dependencies of crates from the registry.
    pub locked: Vec<LockedPackage>,
}

/// A workspace crate, as `cargo metadata` describes it.
#[derive(Default, Deserialize)]
pub struct Member {
    pub name: String,
    pub dependencies: Vec<Dependency>,
    pub features: BTreeMap<String, Vec<String>>,
    pub targets: Vec<Target>,
}

#[derive(Default, Deserialize)]
pub struct Dependency {
    /// The package's own name, even where the manifest renames it.
    pub name: String,
    pub rename: Option<String>,
    /// `dev`, `build`, or nothing for an ordinary dependency.
    pub kind: Option<String>,
    pub features: Vec<String>,
    pub uses_default_features: bool,
}

#[derive(Deserialize)]
pub struct Target {
    kind: Vec<String>,
    src_path: PathBuf,
}

#[derive(Deserialize)]
pub struct LockedPackage {
    pub name: String,
    /// Each is a name, followed by a version where the lock file has several.
    #[serde(default)]
    pub dependencies: Vec<String>,
}

impl Member {
    /// The dependencies that go into the product, which leaves out those of its tests.
    fn product_dependencies(&self) -> impl Iterator<Item = &Dependency> {
        self.dependencies.iter().filter(|dependency| dependency.kind.as_deref() != Some("dev"))
    }

    /// Whether turning on `feature` also turns on `wanted`.
    fn feature_implies(&self, feature: &str, wanted: &str) -> bool {
        let mut implied = self.features.get(feature).into_iter().flatten();
        feature == wanted || implied.any(|next| self.feature_implies(next, wanted))
    }

    /// The features of `dependency` that this crate turns on, always or through one of its own.
    fn features_of<'a>(&'a self, dependency: &'a Dependency) -> impl Iterator<Item = &'a str> {
        let local_name = dependency.rename.as_ref().unwrap_or(&dependency.name);
        let forwarded = self.features.values().flatten().filter_map(move |entry| {
            let (name, feature) = entry.split_once('/')?;
            (name.trim_end_matches('?') == local_name).then_some(feature)
        });
        let default = dependency.uses_default_features.then_some("default");
        dependency.features.iter().map(String::as_str).chain(default).chain(forwarded)
    }
}

impl Workspace {
    pub fn read(root: &Path) -> Self {
        #[derive(Deserialize)]
        struct Metadata {
            packages: Vec<Member>,
        }
        #[derive(Deserialize)]
        struct LockFile {
            package: Vec<LockedPackage>,
        }

        // With --no-deps, cargo reads only the manifests: it needs no registry and writes nothing.
        let output = Command::new(env!("CARGO"))
            .args(["metadata", "--format-version=1", "--no-deps", "--offline"])
            .current_dir(root)
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let metadata: Metadata = serde_json::from_slice(&output.stdout).unwrap();
        let lock: LockFile =
            toml::from_str(&fs::read_to_string(root.join("Cargo.lock")).unwrap()).unwrap();
        Self {
            root: root.canonicalize().unwrap(),
            members: metadata.packages,
            locked: lock.package,
        }
    }

    /// The first source file of each library and binary, relative to the workspace.
    pub fn root_files(&self) -> impl Iterator<Item = &Path> {
        let targets = self.members.iter().flat_map(|member| &member.targets);
        targets
            .filter(|target| target.kind.iter().any(|kind| kind == "lib" || kind == "bin"))
            .map(|target| target.src_path.strip_prefix(&self.root).unwrap())
    }

    pub fn forbidden_workspace_dependencies(&self) -> Vec<String> {
        let mut violations = Vec::new();
        for Member { name, dependencies, .. } in &self.members {
            let Some((.., allowed)) = rules::CRATES.iter().find(|row| row.0 == name) else {
                violations.push(format!("{name} is missing from tests/layers/rules.rs"));
                continue;
            };
            for Dependency { name: used, .. } in dependencies {
                let is_allowed = allowed.split(' ').any(|short| *used == format!("bursar-{short}"));
                if self.member(used).is_some() && !is_allowed {
                    violations.push(format!("{name} may not depend on {used}"));
                }
            }
        }
        violations
    }

    pub fn key_access_outside_the_key_holder(&self) -> Vec<String> {
        let chains = |member: &Member| self.chains_to(&member.name, rules::KEY_CRATES);
        self.members_with(Role::Keyless).flat_map(chains).collect()
    }

    pub fn terminal_code_in_the_daemon(&self) -> Vec<String> {
        self.chains_to(rules::DAEMON, rules::TERMINAL_CRATES)
    }

    pub fn network_code_in_the_key_holder(&self) -> Vec<String> {
        let (shared, http) = rules::HTTP_FEATURE;
        let implies_http =
            |feature| self.member(shared).is_some_and(|it| it.feature_implies(feature, http));
        let mut violations = Vec::new();
        for member in self.members_with(Role::KeyHolder) {
            for dependency in member.product_dependencies() {
                let (name, used) = (&member.name, dependency.name.as_str());
                if rules::NETWORK_CRATES.contains(&used) {
                    violations.push(format!("{name} may not depend on {used}"));
                }
                if used == shared && member.features_of(dependency).any(implies_http) {
                    violations.push(format!("{name} may not turn on {shared}/{http}"));
                }
            }
        }
        violations
    }

    fn member(&self, name: &str) -> Option<&Member> {
        self.members.iter().find(|member| member.name == name)
    }

    fn members_with(&self, role: Role) -> impl Iterator<Item = &Member> {
        let rows = rules::CRATES.iter().filter(move |row| row.1 == role);
        rows.filter_map(|row| self.member(row.0))
    }

    /// A member's manifest is preferred, because the lock file mixes in its dev-dependencies.
    fn direct_dependencies(&self, name: &str) -> Vec<&str> {
        if let Some(member) = self.member(name) {
            return member.product_dependencies().map(|used| used.name.as_str()).collect();
        }
        let versions = self.locked.iter().filter(|package| package.name == name);
        let entries = versions.flat_map(|package| &package.dependencies);
        entries.filter_map(|entry| entry.split(' ').next()).collect()
    }

    /// The shortest chain of dependencies from `start` to each of `targets` that it reaches.
    fn chains_to(&self, start: &str, targets: &[&str]) -> Vec<String> {
        let mut chains = Vec::new();
        let mut seen = BTreeSet::from([start]);
        let mut queue = VecDeque::from([(start, start.to_owned())]);
        while let Some((name, chain)) = queue.pop_front() {
            if targets.contains(&name) {
                chains.push(chain);
                continue;
            }
            for next in self.direct_dependencies(name) {
                if seen.insert(next) {
                    queue.push_back((next, format!("{chain} -> {next}")));
                }
            }
        }
        chains
    }
}
