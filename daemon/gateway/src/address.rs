//! Works out the client's address from the peer and `X-Forwarded-For`. This module does no I/O.

use std::net::{IpAddr, SocketAddr};

use bursar_ipc::gateway::Network;
use hyper::HeaderMap;

pub fn is_proxy(address: IpAddr, proxies: &[Network]) -> bool {
    proxies.iter().any(|network| network.0.contains(&address))
}

/// An `X-Forwarded-For` hop is used only if a trusted proxy added it.
pub fn of_client(peer: IpAddr, headers: &HeaderMap, proxies: &[Network]) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b',')).map(|hop| {
        let hop = str::from_utf8(hop).ok()?.trim();
        hop.parse().or_else(|_| hop.parse::<SocketAddr>().map(|with_port| with_port.ip())).ok()
    });
    let mut client = peer;
    while is_proxy(client, proxies)
        && let Some(Some(earlier)) = hops.next()
    {
        client = IpAddr::to_canonical(&earlier);
    }
    client
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_cannot_write_its_own_address() {
        let proxies = [Network::try_from("10.0.0.0/8".to_owned()).unwrap()];
        for (peer, lines, client) in [
            ("192.0.2.1", &["198.51.100.7"][..], "192.0.2.1"),
            ("10.0.0.1", &[], "10.0.0.1"),
            ("10.0.0.1", &["203.0.113.9, 192.0.2.1, 10.0.0.2"], "192.0.2.1"),
            ("10.0.0.1", &["203.0.113.9", "192.0.2.1:4711"], "192.0.2.1"),
            ("10.0.0.1", &["203.0.113.9, unknown"], "10.0.0.1"),
            ("10.0.0.1", &["::ffff:192.0.2.1"], "192.0.2.1"),
        ] {
            let mut headers = HeaderMap::new();
            lines
                .iter()
                .for_each(|line| _ = headers.append("x-forwarded-for", line.parse().unwrap()));
            assert_eq!(of_client(peer.parse().unwrap(), &headers, &proxies).to_string(), client);
        }
    }
}
