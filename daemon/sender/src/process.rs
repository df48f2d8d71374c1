//! The sender's start, and its one job.

use std::os::unix::net::UnixStream;

use bursar_ipc::{
    IpcStream, encode_line, run_child,
    sender::{IssuerRequest, SenderJob},
};
use bursar_os::{Profile, confinement::apply::confine};
use bursar_shared::{Result, web};

use crate::{issuer::IssuerClient, message::Message, target, template};

pub fn main(socket: UnixStream) -> Result<()> {
    confine(Profile::Sender)?;
    run(socket)
}

/// Does the job without confining anything, for a daemon that is embedded in another program.
pub fn run(socket: UnixStream) -> Result<()> {
    run_child(socket, async |IpcStream { mut reader, mut writer }| {
        // The key holder may give up at any time, which is no failure of the sender.
        let Ok(job) = reader.receive().await else { return Ok(()) };
        tokio::select! {
            reply = reply_to(job) => drop(writer.send_lines(&reply).await),
            () = reader.closed() => {}
        }
        Ok(())
    })
}

async fn reply_to(job: SenderJob) -> Vec<u8> {
    match job {
        SenderJob::Deliver { target, batch, now, authorities } => {
            let message = Message::new(batch.notices, batch.template.as_ref(), batch.vault_id);
            encode_line(&target::deliver(&target, &message, now, authorities.as_ref()).await)
        }
        SenderJob::CheckChannel { target, template } => {
            let check_template =
                || template.iter().try_for_each(|source| template::check(source.as_str()));
            encode_line(&target::check(&target).and_then(|()| check_template()))
        }
        SenderJob::CheckAuthorities { file, authorities } => {
            encode_line(&web::certificates(&authorities.pem, &file).map(drop))
        }
        SenderJob::AskIssuer { name, request, authorities } => {
            let client = IssuerClient { name, authorities };
            match request {
                IssuerRequest::Discover { issuer, keys, needs_endpoints } => {
                    encode_line(&client.discover(&issuer, keys, needs_endpoints).await)
                }
                IssuerRequest::Token { endpoint, client_id, client_secret, grant } => encode_line(
                    &client.token(&endpoint, &client_id, client_secret.as_ref(), &grant).await,
                ),
                IssuerRequest::UserInfo { endpoint, access_token } => {
                    encode_line(&client.user_info(&endpoint, &access_token).await)
                }
            }
        }
    }
}
