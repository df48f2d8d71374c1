//! `bursar namespace`: creates, lists and configures namespaces.

use std::time::Duration;

use bursar_shared::{
    Result,
    api::{
        NamespaceConfigure, NamespaceConfigureGrants, NamespaceCreate, NamespaceList,
        NamespaceRemove,
    },
    names::{Glob, Namespace, join},
    time::parse_span,
};

use super::session::Session;
use crate::present::{TimeFormatter, identity};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Create a namespace
    Create {
        /// The namespace's name
        name: Namespace,
    },
    /// Remove a namespace that holds no secret, with all else in it; its audit rows stay
    Remove {
        /// The namespace's name
        name: Namespace,
    },
    /// List the namespaces that you belong to
    List,
    /// Change the settings of the namespace that --namespace names
    #[command(group = clap::ArgGroup::new("change").required(true).multiple(true))]
    Configure {
        /// Whether its owners and admins may read values
        #[arg(long, group = "change", value_name = "true|false")]
        read_material: Option<bool>,
        /// The paths that need two different approvers, in place of the present list; none clears it
        #[arg(long, group = "change", value_name = "PATTERN", num_args = 0..)]
        two_approvers: Option<Vec<Glob>>,
        /// Whether an agent on another machine must sign each request
        #[arg(long, group = "change", value_name = "true|false")]
        require_attestation: Option<bool>,
        /// Whether only an operator with a second factor may approve
        #[arg(long, group = "change", value_name = "true|false")]
        require_factor: Option<bool>,
        /// How long a grant lasts if its approver names no time
        #[arg(long, group = "change", value_name = "TIME", value_parser = parse_span)]
        default_ttl: Option<Duration>,
        /// The longest time that an approver may give
        #[arg(long, group = "change", value_name = "TIME", value_parser = parse_span)]
        max_ttl: Option<Duration>,
    },
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let (mut client, out) = (session.operator()?, &session.out);
    match command {
        Command::Create { name } => {
            let made = client.call(&NamespaceCreate { name })?;
            out.done(&made, &format!("created the namespace {}", made.name))
        }
        Command::Remove { name } => out.done(
            &client.call(&NamespaceRemove { name: name.clone() })?,
            &format!("removed the namespace {name}"),
        ),
        Command::List => {
            let (page, times) =
                (client.list(NamespaceList::default(), usize::MAX)?, TimeFormatter::local());
            out.table(
                &page,
                "you belong to no namespace",
                [
                    "NAME",
                    "READ-MATERIAL",
                    "ATTESTATION",
                    "FACTOR",
                    "GRANT TIME",
                    "CREATED",
                    "TWO APPROVERS",
                ],
                |namespace| {
                    [
                        namespace.name.to_string(),
                        namespace.read_material.to_string(),
                        if namespace.require_attestation { "required" } else { "optional" }.into(),
                        if namespace.require_factor { "required" } else { "optional" }.into(),
                        identity::grant_times(namespace),
                        times.age(namespace.created_at),
                        join(&namespace.two_approvers, " "),
                    ]
                },
            )
        }
        Command::Configure {
            read_material,
            two_approvers,
            require_attestation,
            require_factor,
            default_ttl,
            max_ttl,
        } => {
            let [default_ttl_seconds, max_ttl_seconds] =
                [default_ttl, max_ttl].map(|ttl| ttl.map(|ttl| ttl.as_secs()));
            let changes_grants = require_factor.is_some() || default_ttl.or(max_ttl).is_some();
            let changes_more =
                read_material.or(require_attestation).is_some() || two_approvers.is_some();
            let of_grants =
                NamespaceConfigureGrants { default_ttl_seconds, max_ttl_seconds, require_factor };
            let changed = match changes_grants.then(|| client.call(&of_grants)).transpose()? {
                Some(changed) if !changes_more => changed,
                _ => client.call(&NamespaceConfigure {
                    read_material,
                    two_approvers,
                    require_attestation,
                })?,
            };
            out.done(&changed, &format!("configured the namespace {}", changed.name))
        }
    }
}
