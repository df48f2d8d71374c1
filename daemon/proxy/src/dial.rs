//! Opens a TCP connection to a host: directly, at an address from the config, or through a
//! company's web proxy.

use std::{collections::BTreeMap, net::SocketAddr, time::Duration};

use bursar_ipc::proxy::{OutboundProxy, Reach};
use bursar_shared::{Code, Error, Result, api::HostPort, urls::is_loopback};
use data_encoding::BASE64;
use futures_util::{FutureExt, future::select_ok};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpStream, lookup_host},
    time::{sleep, timeout},
};

use crate::addresses;

pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
/// How long one address is tried alone before the next is tried beside it (RFC 8305).
const HEAD_START: Duration = Duration::from_millis(250);
const PROXY_ANSWER_BYTES: usize = 16 << 10;

pub struct Dialer {
    pub resolve: BTreeMap<HostPort, SocketAddr>,
    pub outbound: Option<OutboundProxy>,
}

fn failed(cause: impl ToString) -> Error {
    Code::Failed.error(cause.to_string())
}

impl Dialer {
    /// The error's code is `forbidden` if the name leads to an address beyond `reach`.
    pub async fn connect(&self, host: &HostPort, reach: Reach) -> Result<TcpStream> {
        timeout(CONNECT_TIMEOUT, self.connect_in_any_time(host, reach))
            .await
            .map_err(|_| failed("it did not answer in 30 seconds"))?
    }

    async fn connect_in_any_time(&self, host: &HostPort, reach: Reach) -> Result<TcpStream> {
        if let Some(address) = self.resolve.get(host) {
            // The config's author chose this address, so only a wildcard is held to the rule.
            let reach = if reach == Reach::Public { reach } else { Reach::Any };
            return first_to_answer(checked(host, vec![*address], reach)?).await;
        }
        let is_direct = |proxy: &OutboundProxy| {
            is_loopback(host.host())
                || proxy.except.iter().any(|pattern| pattern.covers_name(host.host()))
        };
        let Some(proxy) = self.outbound.as_ref().filter(|proxy| !is_direct(proxy)) else {
            return first_to_answer(checked(host, look_up(host).await?, reach)?).await;
        };
        let target = match reach {
            Reach::Any => host.to_string(),
            // An operator approved this very name, and behind a web proxy DNS often knows no outside names.
            Reach::OtherMachines => checked(host, look_up(host).await.unwrap_or_default(), reach)
                .map(|_| host.to_string())?,
            // The web proxy is given the address that was checked, and not the name to look up again.
            Reach::Public => checked(host, look_up(host).await?, reach)?
                .first()
                .map(SocketAddr::to_string)
                .unwrap_or_default(),
        };
        through(proxy, &target)
            .await
            .map_err(|error| error.within(format_args!("the outbound proxy {}", proxy.server)))
    }
}

async fn look_up(host: &HostPort) -> Result<Vec<SocketAddr>> {
    Ok(lookup_host((host.host(), host.port())).await.map_err(failed)?.collect())
}

fn checked(host: &HostPort, found: Vec<SocketAddr>, reach: Reach) -> Result<Vec<SocketAddr>> {
    match found.iter().all(|address| addresses::allows(reach, address.ip())) {
        true => Ok(found),
        false => Err(Code::Forbidden
            .error(format!("{} has a loopback, link-local or private address", host.host()))
            .hint(format!(
                "the person you work for can name it in full, with --allow-host {host}"
            ))),
    }
}

async fn first_to_answer(addresses: Vec<SocketAddr>) -> Result<TcpStream> {
    if addresses.is_empty() {
        return Err(failed("its name has no address"));
    }
    let attempt = async |(index, address): (u32, SocketAddr)| {
        if index > 0 {
            sleep(HEAD_START * index).await;
        }
        TcpStream::connect(address).await
    };
    let (stream, _) =
        select_ok((0..).zip(addresses).map(|one| attempt(one).boxed())).await.map_err(failed)?;
    stream.set_nodelay(true).map(|()| stream).map_err(failed)
}

async fn through(proxy: &OutboundProxy, target: &str) -> Result<TcpStream> {
    let mut stream = first_to_answer(look_up(&proxy.server).await?).await?;
    let login = proxy.credentials.iter().map(|login| {
        format!("Proxy-Authorization: Basic {}\r\n", BASE64.encode(login.expose().as_bytes()))
    });
    let request =
        format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{}\r\n", login.collect::<String>());
    stream.write_all(request.as_bytes()).await.map_err(failed)?;
    // Read byte by byte, because what follows the head belongs to the tunnel.
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") && head.len() < PROXY_ANSWER_BYTES {
        head.push(stream.read_u8().await.map_err(failed)?);
    }
    let status = head
        .split(|byte| *byte == b' ')
        .nth(1)
        .and_then(|word| str::from_utf8(word).ok()?.get(..3)?.parse::<u16>().ok());
    match status.filter(|_| head.ends_with(b"\r\n\r\n")) {
        Some(200..300) => Ok(stream),
        Some(status) => Err(failed(format!("it answered with the status {status}"))),
        None => Err(failed("its answer is not HTTP")),
    }
}
