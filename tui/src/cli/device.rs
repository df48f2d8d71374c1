//! `bursar device`: answers enrolments and manages enrolled devices.

use bursar_shared::{
    Result,
    api::{DeviceList, DeviceRevoke, EnrollApprove, EnrollDeny, EnrollGet, UserCode},
    names::{Name, Note, Subject},
};

use super::session::Session;
use crate::present::{TimeFormatter, enrolment};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Show who is asking with the code that `bursar agent enroll` printed
    Show {
        /// The code that `bursar agent enroll` showed, such as WDJB-MJHT
        code: UserCode,
    },
    /// Bind a code's key to a new agent
    Approve {
        /// The code that `bursar agent enroll` showed, such as WDJB-MJHT
        code: UserCode,
        /// The name to give the new agent
        name: Subject,
        /// Accept the key only from this user, by name or uid; may be repeated [default: the uid that asked]
        #[arg(long = "uid", value_name = "USER", value_parser = crate::auth::user::uid)]
        uids: Vec<u32>,
        /// Accept the key from any uid
        #[arg(long, conflicts_with = "uids")]
        any_uid: bool,
    },
    /// Refuse an enrolment
    Deny {
        /// The code that `bursar agent enroll` showed, such as WDJB-MJHT
        code: UserCode,
        /// Why, for the audit log
        #[arg(long)]
        reason: Option<Note>,
    },
    /// List enrolled devices
    List,
    /// Revoke a device: its agent is removed, with its grants
    Revoke {
        /// The device's id, as `bursar device list` shows it
        id: Name,
        /// Why, for the audit log
        #[arg(long)]
        reason: Option<Note>,
    },
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let (out, mut client, times) = (&session.out, session.operator()?, TimeFormatter::local());
    match command {
        Command::Show { code } => {
            let pending = client.call(&EnrollGet { user_code: code })?;
            out.document(&pending, |doc| enrolment::pending(doc, &pending, &times))
        }
        Command::Approve { code, name, uids, any_uid } => {
            let uids = (any_uid || !uids.is_empty()).then_some(uids);
            let device = client.call(&EnrollApprove { user_code: code, name, uids })?;
            let (agent, asker) = (&device.agent, &device.asker.caller);
            out.done(&device, &format!("enrolled the key of {asker} as {agent} ({})", device.id))
        }
        Command::Deny { code, reason } => {
            let message = format!("denied {code}");
            out.done(&client.call(&EnrollDeny { user_code: code, reason })?, &message)
        }
        Command::List => {
            let page = client.list(DeviceList::default(), usize::MAX)?;
            let none = "no devices; an agent asks to be one with `bursar agent enroll`";
            out.table(&page, none, ["ID", "AGENT", "STATUS", "FROM", "ENROLLED", "BY"], |device| {
                [
                    device.id.to_string(),
                    device.agent.to_string(),
                    device.status.to_string(),
                    device.asker.caller.to_string(),
                    times.age(device.enrolled_at),
                    device.enrolled_by.clone(),
                ]
            })
        }
        Command::Revoke { id, reason } => {
            let device = client.call(&DeviceRevoke { id, reason })?;
            out.done(&device, &format!("revoked {}, which was {}", device.id, device.agent))
        }
    }
}
