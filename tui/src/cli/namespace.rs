//! `bursar namespace`: creates, lists and configures namespaces.

use bursar_shared::{
    Result,
    api::{NamespaceConfigure, NamespaceCreate, NamespaceList},
    names::{Glob, Namespace, join},
};

use super::session::Session;
use crate::present::TimeFormatter;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create a namespace
    Create { name: Namespace },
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
    },
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let (mut client, out) = (session.operator()?, &session.out);
    match command {
        Command::Create { name } => {
            let made = client.call(&NamespaceCreate { name })?;
            out.done(&made, &format!("created the namespace {}", made.name))
        }
        Command::List => {
            let (page, times) =
                (client.list(NamespaceList::default(), usize::MAX)?, TimeFormatter::local());
            out.table(
                &page,
                "you belong to no namespace",
                ["NAME", "READ-MATERIAL", "ATTESTATION", "CREATED", "TWO APPROVERS"],
                |namespace| {
                    [
                        namespace.name.to_string(),
                        namespace.read_material.to_string(),
                        if namespace.require_attestation { "required" } else { "optional" }.into(),
                        times.age(namespace.created_at),
                        join(&namespace.two_approvers, " "),
                    ]
                },
            )
        }
        Command::Configure { read_material, two_approvers, require_attestation } => {
            let changed = client.call(&NamespaceConfigure {
                read_material,
                two_approvers,
                require_attestation,
            })?;
            out.done(&changed, &format!("configured the namespace {}", changed.name))
        }
    }
}
