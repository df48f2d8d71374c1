//! Makes one delivery attempt through a sender process and, for a command, then a runner process.

use bursar_ipc::sender::{Batch, Delivered, DeliveryFailure, SenderJob};
use bursar_shared::{Result, api::Target, escape::visible, time};

use crate::{commands, sender, state::Services};

pub async fn attempt(
    services: &Services,
    target: Target,
    batch: Batch,
) -> Result<(), DeliveryFailure> {
    let limit = services.config().notify.timeout;
    let late = |_| Err(DeliveryFailure::new(format!("no answer within {}", time::brief(limit))));
    tokio::time::timeout(limit, send(services, target, batch)).await.unwrap_or_else(late)
}

async fn send(services: &Services, target: Target, batch: Batch) -> Result<(), DeliveryFailure> {
    let config = services.config();
    let command = match &target {
        Target::Command { command, .. } => Some(config.notify.command(command)?),
        _ => None,
    };
    let job = SenderJob::Deliver {
        target,
        batch,
        now: (services.env.clock)(),
        authorities: sender::authorities(None).await?,
    };
    let delivered: Result<Delivered, DeliveryFailure> = services.sender.ask(&job).await?;
    // The sender's message may hold text from the network, so escape it before logging or storing.
    let escape = |failure: DeliveryFailure| DeliveryFailure {
        message: format!("{:.1000}", visible(&failure.message)),
        ..failure
    };
    let (Some(command), Delivered::CommandInput(input)) = (command, delivered.map_err(escape)?)
    else {
        return Ok(());
    };
    match commands::pipe(&services.launcher, command, input).await? {
        status if status.success() => Ok(()),
        status => Err(DeliveryFailure::new(format!("{} failed ({status})", command.program()))),
    }
}
