//! The part of `bursar run` that checks a sandbox's settings, and puts together what is in it.

use std::{
    collections::{BTreeMap, BTreeSet},
    env,
    ffi::{OsStr, OsString},
    fs,
    io::Write,
    net::{Ipv4Addr, TcpListener},
    os::unix::ffi::OsStringExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use bursar_sandbox::{
    DAEMON_SOCKET, Layout, Network, PROGRAM_FOLDER, RUNTIME_FOLDER, SSH_AGENT_SOCKET, Settings,
    trust::Trust,
};
use bursar_shared::{
    Code, Error, Result,
    api::{HostPort, RouteInfo, RunDecoy, Via},
    client::{Endpoint, descriptors},
    error::OrFail,
    locations,
    names::Project,
    private_file, route_targets,
};

use super::{
    run_link::RunLink,
    session::{SANDBOX_VARIABLE, Session},
};
use crate::{
    launch::{
        SandboxedCommand,
        profiles::{self, AgentProfile},
        sandbox_home::{HomeFiles, inherited_variables},
    },
    project::SandboxSettings,
};

/// A sandbox whose settings have been checked, and for which nothing has been asked yet.
pub struct SandboxPlan {
    settings: SandboxSettings,
    profile: Option<&'static AgentProfile>,
    layout: Layout,
    listeners: Vec<TcpListener>,
    home_files: HomeFiles,
    trust: Trust,
    pub decoys: Vec<RunDecoy>,
}

pub fn home_folder() -> Option<PathBuf> {
    env::home_dir().filter(|home| home.is_absolute())
}

impl SandboxPlan {
    pub fn new(
        session: &Session,
        mut settings: SandboxSettings,
        program: &OsStr,
        project: &Project,
    ) -> Result<Self> {
        let (profile, home) = (profiles::find(settings.profile, program), home_folder());
        let mut read = settings.read.clone();
        let state = profile.map(|profile| prepare_state(session, profile, project)).transpose()?;
        if let Some(((profile, home), state)) = profile.zip(home.as_ref()).zip(state.as_ref()) {
            profile.remove_stale_stand_ins(state, home);
            read.extend(
                profile
                    .instructions
                    .iter()
                    .map(|name| home.join(profile.folder).join(name))
                    .filter(|path| path.exists()),
            );
        }
        let layout = Layout::new(&Settings {
            folder: env::current_dir().or_fail("find the current folder")?,
            home,
            read,
            write: settings.write.clone(),
            from_manifest: settings.from_manifest.clone(),
            secret: own_paths(session)?,
            state: state.zip(profile.map(|profile| profile.folder)),
        })?;
        settings.publish.sort_unstable();
        settings.publish.dedup();
        let most = descriptors::MOST - 3;
        if settings.publish.len() > most {
            return Err(Code::Usage.error(format!("a run can publish at most {most} ports")));
        }
        let listen = |port: u16| {
            TcpListener::bind((Ipv4Addr::LOCALHOST, port))
                .or_fail(format_args!("publish on port {port}"))
                .map_err(|error| error.hint("choose another with --publish HOST_PORT:PORT"))
        };
        let listeners =
            settings.publish.iter().map(|port| listen(port.outside)).collect::<Result<_>>()?;
        let mut home_files = HomeFiles::default();
        let mut decoys = home_files.plant_decoys()?;
        decoys.retain(|decoy| {
            !layout.is_from_host(&layout.home.join(decoy.place.as_str().trim_start_matches("~/")))
        });
        Ok(Self {
            settings,
            profile,
            layout,
            listeners,
            home_files,
            trust: Trust::of_system(),
            decoys,
        })
    }

    /// Adds the hosts to `vias`, and limits each SSH key to the hosts that it may log in to.
    pub fn complete(&self, routes: &[RouteInfo], vias: BTreeSet<Via>) -> Result<BTreeSet<Via>> {
        let allowed = self.settings.allow_hosts.iter().map(|host| &host.0);
        let mut ssh_hosts: BTreeSet<_> =
            self.settings.ssh_hosts.iter().map(|host| host.0.clone()).collect();
        if ssh_hosts.is_empty() {
            ssh_hosts.extend(
                allowed
                    .clone()
                    .filter(|host| !host.is_wildcard() && ![80, 443].contains(&host.port()))
                    .cloned(),
            );
        } else if !vias.iter().any(|via| matches!(via, Via::Ssh(_))) {
            return Err(Code::Usage
                .error("--ssh-host is given, and no key")
                .hint("add --ssh PATH"));
        }
        let limit = |via| match via {
            Via::Ssh(path) => Via::ssh_to(path, ssh_hosts.clone())
                .map_err(|rule| Code::Usage.error(rule.to_string())),
            via => Ok(via),
        };
        let mut vias: BTreeSet<_> = vias.into_iter().map(limit).collect::<Result<_>>()?;
        let of_profile = self
            .profile
            .into_iter()
            .flat_map(|profile| profile.hosts)
            .flat_map(|host| HostPort::new(host, 443));
        let hosts = allowed.chain(&ssh_hosts).cloned().chain(of_profile).collect();
        add_hosts(routes, &mut vias, hosts);
        Ok(vias)
    }

    pub fn into_command(
        mut self,
        session: &Session,
        link: &Arc<RunLink>,
        words: Vec<OsString>,
        project: &Project,
        vias: &[Via],
    ) -> SandboxedCommand {
        let (home, trust, routes) =
            (self.layout.home.clone(), self.trust.with(&link.authorities), &link.opened.routes);
        let mut variables: BTreeMap<OsString, OsString> =
            inherited_variables(&self.settings.pass_env).collect();
        let mut set = |name: &str, value: &dyn AsRef<OsStr>| {
            drop(variables.insert(name.into(), value.as_ref().into()))
        };
        let mut path = OsString::from(format!("{PROGRAM_FOLDER}:"));
        path.push(env::var_os("PATH").unwrap_or_else(|| "/usr/local/bin:/usr/bin:/bin".into()));
        set("PATH", &path);
        set("HOME", &home);
        set("PWD", &self.layout.folder);
        set(SANDBOX_VARIABLE, &link.id());
        set("BURSAR_SOCKET", &DAEMON_SOCKET);
        set("BURSAR_PROJECT", &project.as_str());
        if !link.opened.ssh_keys.is_empty() {
            set("SSH_AUTH_SOCK", &SSH_AGENT_SOCKET);
            self.home_files.add_known_hosts(&home);
        }
        if let Some(profile) = self.profile {
            profile.variables.iter().for_each(|(name, value)| set(name, value));
            profile.folder_variable.iter().for_each(|name| set(name, &home.join(profile.folder)));
            let aliased = |(alias, of)| {
                Some((
                    alias,
                    routes.iter().find(|opened| opened.route.key_variable.as_str() == of)?,
                ))
            };
            profile
                .alias
                .and_then(aliased)
                .into_iter()
                .for_each(|(alias, opened)| set(alias, &opened.placeholder.expose()));
        }
        let mut files = Vec::from(Layout::resolver_files());
        files.extend(trust.system_files());
        for (file, names) in trust.named_files(RUNTIME_FOLDER.as_ref()) {
            names.iter().for_each(|name| set(name, &file.path));
            files.push(file);
        }
        self.home_files.add_placeholders(routes);
        self.home_files.add_git_settings(&home);
        files.extend(
            self.home_files.into_files(&home).filter(|file| !self.layout.is_from_host(&file.path)),
        );

        let of_routes = routes
            .iter()
            .flat_map(|opened| route_targets::hosts(&opened.route))
            .map(|(host, _)| host);
        let allowed = vias
            .iter()
            .filter_map(|via| if let Via::Host(host) = via { Some(host.clone()) } else { None });
        let network = Network {
            hosts: of_routes.chain(allowed).collect(),
            base_url: link.opened.proxy_address,
            published: self.settings.publish.iter().map(|port| port.inside).collect(),
        };
        let link = link.clone();
        SandboxedCommand {
            words,
            layout: self.layout,
            network,
            listeners: self.listeners,
            files,
            variables: variables
                .into_iter()
                .map(|(name, value)| (name, value.into_vec().into()))
                .collect(),
            sources: BTreeMap::new(),
            mask: false,
            connect: Arc::new(move |destination, socket| link.connect(destination, socket)),
            out: session.out.clone(),
        }
    }
}

/// Returns the error for a program that is in no folder of `PATH`, so that nobody is asked to approve
/// a run that cannot start. The sandbox brings its own `bursar`.
pub fn missing_program(program: &OsStr) -> Option<Error> {
    let is_searched_for = !program.as_encoded_bytes().contains(&b'/') && program != "bursar";
    let path = env::var_os("PATH").filter(|_| is_searched_for)?;
    env::split_paths(&path).all(|folder| !folder.join(program).exists()).then(|| {
        Code::Failed
            .error(format!("cannot run {}: it is in no folder of PATH", program.display()))
            .hint("install it, or give its path")
    })
}

/// Adds each host that none of the run's routes covers. A route's host is never passed through.
pub fn add_hosts(routes: &[RouteInfo], vias: &mut BTreeSet<Via>, mut hosts: BTreeSet<HostPort>) {
    routes
        .iter()
        .flat_map(route_targets::hosts)
        .for_each(|(covered, _)| hosts.retain(|host| !covered.covers(host)));
    vias.extend(hosts.into_iter().map(Via::Host));
}

/// Where Bursar's keys, logins, vault and socket are, or would be by default.
fn own_paths(session: &Session) -> Result<Vec<PathBuf>> {
    let mut paths = vec![session.home()?.0, "/etc/bursar".into(), "/var/lib/bursar".into()];
    paths.extend(locations::client_home());
    paths.extend(
        locations::DaemonPaths::for_this_user()
            .into_iter()
            .flat_map(|own| [own.config, own.state_dir, own.socket]),
    );
    if let Endpoint::Socket { path, .. } = session.endpoint() {
        paths.push(path);
    }
    Ok(paths)
}

/// Makes the folder that a coding agent keeps between its runs on one project.
fn prepare_state(session: &Session, profile: &AgentProfile, project: &Project) -> Result<PathBuf> {
    let folder = session.home()?.0.join("sandbox").join(format!(
        "{}-{}",
        profile.command,
        project.as_str().replace('/', "%")
    ));
    private_file::folder(&folder)?;
    // This follows no link that an earlier run has left.
    if let Some((name, text)) = profile.settings
        && let Ok(mut file) = fs::File::create_new(Path::new(&folder).join(name))
    {
        file.write_all(text.as_bytes()).or_fail(format_args!("write in {}", folder.display()))?;
    }
    Ok(folder)
}
