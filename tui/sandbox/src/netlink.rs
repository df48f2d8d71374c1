//! Sets up the loopback interface, the only one in the sandbox. Two fixed messages need no crate.

use std::{
    fs, io,
    net::{IpAddr, Ipv4Addr},
};

use bursar_shared::{Result, error::OrFail};
use nix::libc::{
    AF_INET, AF_INET6, IFA_LOCAL, IFF_UP, NLM_F_ACK, NLM_F_CREATE, NLM_F_REPLACE, NLM_F_REQUEST,
    RTM_NEWADDR, RTM_SETLINK,
};
use rustix::net::{AddressFamily, RecvFlags, SendFlags, SocketType, recv, send, socket};

/// Host names are given addresses from 198.18.0.0/15, which no network uses (RFC 2544).
pub const FIRST_HOST_ADDRESS: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);
const HOST_PREFIX: u8 = 15;
const LOOPBACK_INDEX: u32 = 1;
const HEADER_BYTES: usize = 16;

pub fn start_loopback() -> Result<()> {
    let up = (IFF_UP as u32).to_ne_bytes();
    request(RTM_SETLINK, &[[0; 4], LOOPBACK_INDEX.to_ne_bytes(), up, up].concat())
        .and_then(|()| add_address(FIRST_HOST_ADDRESS.into(), HOST_PREFIX))
        // Listeners for low ports are added while the command runs, when no capability is left.
        .and_then(|()| fs::write("/proc/sys/net/ipv4/ip_unprivileged_port_start", "0"))
        .or_fail("set up the sandbox's network")
}

/// On the loopback interface, every address within the prefix becomes local.
pub fn add_address(address: IpAddr, prefix: u8) -> io::Result<()> {
    let (family, octets) = match address {
        IpAddr::V4(address) => (AF_INET, address.octets().to_vec()),
        IpAddr::V6(address) => (AF_INET6, address.octets().to_vec()),
    };
    let attribute = [(4 + octets.len() as u16).to_ne_bytes(), IFA_LOCAL.to_ne_bytes()].concat();
    request(
        RTM_NEWADDR,
        &[&[family as u8, prefix, 0, 0][..], &LOOPBACK_INDEX.to_ne_bytes(), &attribute, &octets]
            .concat(),
    )
}

fn request(kind: u16, body: &[u8]) -> io::Result<()> {
    let socket = socket(AddressFamily::NETLINK, SocketType::RAW, None)?;
    let (length, flags) = (
        (HEADER_BYTES + body.len()) as u32,
        (NLM_F_REQUEST | NLM_F_ACK | NLM_F_CREATE | NLM_F_REPLACE) as u16,
    );
    send(
        &socket,
        &[&length.to_ne_bytes()[..], &kind.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 8], body]
            .concat(),
        SendFlags::empty(),
    )?;
    let mut reply = [0; HEADER_BYTES + 4];
    recv(&socket, &mut reply, RecvFlags::empty())?;
    let [.., a, b, c, d] = reply;
    match i32::from_ne_bytes([a, b, c, d]) {
        0 => Ok(()),
        errno => Err(io::Error::from_raw_os_error(errno.saturating_neg())),
    }
}
