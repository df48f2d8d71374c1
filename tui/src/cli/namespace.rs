//! `namespace ...`

use bursar_shared::{
    Result,
    api::{NamespaceConfigure, NamespaceCreate, NamespaceList},
    names::Namespace,
};

use super::Session;
use crate::present::Times;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create a namespace
    Create { name: Namespace },
    /// List the namespaces that you belong to
    List,
    /// Change the settings of the namespace that --namespace names
    #[command(arg_required_else_help = true)]
    Configure {
        /// Whether its owners and admins may read values
        #[arg(long, value_name = "true|false")]
        read_material: Option<bool>,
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
                (client.list(NamespaceList::default(), usize::MAX)?, Times::local());
            out.table(
                &page,
                "you belong to no namespace",
                ["NAME", "READ-MATERIAL", "CREATED"],
                |namespace| {
                    [
                        namespace.name.to_string(),
                        namespace.read_material.to_string(),
                        times.age(namespace.created_at),
                    ]
                },
            )
        }
        Command::Configure { read_material } => {
            let changed = client.call(&NamespaceConfigure { read_material })?;
            out.done(&changed, &format!("configured the namespace {}", changed.name))
        }
    }
}
