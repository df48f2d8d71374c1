//! The sandbox's listeners. Each name gets a local address of its own, so a connection's address
//! says which host it was meant for. The connection is then passed out, unread.

use std::{
    collections::HashMap,
    io::{self, Read},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, TcpStream, UdpSocket},
    os::{
        fd::{AsFd, OwnedFd},
        unix::net::UnixListener,
    },
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    thread,
    time::Duration,
};

use bursar_shared::{Result, api::HostPort, error::OrFail, handover::Handover};
use socket2::{Domain, Protocol, SockFilter, Socket, Type};

use crate::{
    dns,
    messages::{DAEMON_SOCKET, Destination, Network, Report, SSH_AGENT_SOCKET},
    netlink::{self, FIRST_HOST_ADDRESS},
    sandbox::Control,
    splice::splice,
};

pub const RESOLVER: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 53);
/// These are open for every name. Any other port is opened for one name at a time, so that the
/// command's own servers can use it.
const COMMON_PORTS: [u16; 3] = [22, 80, 443];
const MOST_NAMES: usize = 65_536;
const MOST_LISTENERS: usize = 256;
const ACCEPT_RETRY: Duration = Duration::from_millis(50);

#[derive(Default)]
struct Addresses {
    of_name: HashMap<String, Ipv4Addr>,
    names: HashMap<IpAddr, String>,
    /// Where each address with a listener of its own leads.
    opened: HashMap<SocketAddr, Handover>,
}

struct Router {
    control: Control,
    hosts: Vec<HostPort>,
    addresses: Mutex<Addresses>,
}

/// Everything is bound first, and served only once this process has dropped its capabilities.
pub struct Listeners {
    router: Arc<Router>,
    tcp: Vec<TcpListener>,
    unix: Vec<(UnixListener, Destination)>,
    published: Vec<(TcpListener, u16)>,
    resolver: UdpSocket,
    attempts: Socket,
}

fn is_localhost(name: &str) -> bool {
    name == "localhost" || name.ends_with(".localhost")
}

impl Listeners {
    pub fn bind(network: &Network, published: Vec<OwnedFd>, control: Control) -> Result<Self> {
        let router =
            Arc::new(Router { control, hosts: network.hosts.clone(), addresses: Mutex::default() });
        let bind = || {
            let mut tcp: Vec<_> = COMMON_PORTS
                .into_iter()
                .map(|port| TcpListener::bind((Ipv4Addr::UNSPECIFIED, port)))
                .collect::<io::Result<_>>()?;
            for host in &network.hosts {
                let Some(address) = host
                    .address()
                    .or(is_localhost(host.host()).then_some(Ipv4Addr::LOCALHOST.into()))
                else {
                    continue;
                };
                if !address.is_loopback() {
                    netlink::add_address(address, if address.is_ipv4() { 32 } else { 128 })?;
                }
                tcp.extend(
                    router.open((address, host.port()).into(), Handover::Host(host.clone()))?,
                );
            }
            // Only `bursar mcp` needs it, and the sandbox may have no IPv6.
            tcp.extend(
                network
                    .base_url
                    .and_then(|address| router.open(address, Handover::BaseUrl).ok()?),
            );
            io::Result::Ok(Self {
                router: router.clone(),
                tcp,
                unix: vec![
                    (UnixListener::bind(DAEMON_SOCKET)?, Destination::Daemon),
                    (UnixListener::bind(SSH_AGENT_SOCKET)?, Destination::SshAgent),
                ],
                published: published
                    .into_iter()
                    .map(TcpListener::from)
                    .zip(network.published.iter().copied())
                    .collect(),
                resolver: UdpSocket::bind((RESOLVER, 53))?,
                attempts: watch_connection_attempts()?,
            })
        };
        bind().or_fail("open the sandbox's listeners")
    }

    pub fn serve(self) {
        let Self { router, tcp, unix, published, resolver, attempts } = self;
        tcp.into_iter().for_each(|listener| router.serve(listener));
        for (listener, destination) in unix {
            let control = router.control.clone();
            accept_each(
                move || listener.accept(),
                move |(stream, _)| {
                    _ = control.send(&Report::Connection(destination.clone()), &[stream.as_fd()])
                },
            );
        }
        for (listener, port) in published {
            accept_each(
                move || listener.accept(),
                move |(visitor, _)| {
                    _ = thread::Builder::new().spawn(move || publish(visitor, port))
                },
            );
        }
        let other = router.clone();
        thread::spawn(move || router.answer_queries(&resolver));
        thread::spawn(move || other.open_attempted_ports(attempts));
    }
}

fn accept_each<T>(
    accept: impl Fn() -> io::Result<T> + Send + 'static,
    take: impl Fn(T) + Send + 'static,
) {
    let _ = thread::Builder::new().spawn(move || {
        loop {
            // The most likely cause of an error is that the process is out of file descriptors.
            accept().map_or_else(|_| thread::sleep(ACCEPT_RETRY), &take);
        }
    });
}

fn publish(visitor: TcpStream, port: u16) -> io::Result<()> {
    let server = TcpStream::connect((Ipv4Addr::LOCALHOST, port))
        .or_else(|_| TcpStream::connect((Ipv6Addr::LOCALHOST, port)))?;
    visitor.set_nodelay(true).and(server.set_nodelay(true)).map(|()| splice(visitor, server))
}

/// A socket that receives the first packet of each TCP connection in the sandbox.
fn watch_connection_attempts() -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, Type::RAW, Some(Protocol::TCP))?;
    // Load the flags that follow the IP header, and keep the packet if SYN is the only one.
    let only_syn = [
        (0xb1, 0, 0),
        (0x50, 0, 13),
        (0x54, 0, 0x17),
        (0x15, 1, 0x02),
        (0x06, 0, 64),
        (0x06, 0, 0),
    ];
    socket.attach_filter(
        &only_syn
            .map(|(code, skip_if_false, value)| SockFilter::new(code, 0, skip_if_false, value)),
    )?;
    Ok(socket)
}

fn destination_of(packet: &[u8]) -> Option<SocketAddr> {
    let tcp = packet.get(usize::from(packet.first()? & 0x0f) * 4..)?;
    Some(
        (*packet.get(16..)?.first_chunk::<4>()?, u16::from_be_bytes(*tcp.get(2..)?.first_chunk()?))
            .into(),
    )
}

impl Router {
    fn addresses(&self) -> MutexGuard<'_, Addresses> {
        self.addresses.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes `address` lead out. Returns its listener, unless one already covers it.
    fn open(&self, address: SocketAddr, handover: Handover) -> io::Result<Option<TcpListener>> {
        let opened = &mut self.addresses().opened;
        if opened.len() >= MOST_LISTENERS || opened.contains_key(&address) {
            return Ok(None);
        }
        let is_covered = address.is_ipv4() && COMMON_PORTS.contains(&address.port());
        let listener = (!is_covered).then(|| TcpListener::bind(address)).transpose()?;
        opened.insert(address, handover);
        Ok(listener)
    }

    fn host_at(&self, address: SocketAddr) -> Option<HostPort> {
        HostPort::new(self.addresses().names.get(&address.ip())?, address.port()).ok()
    }

    fn serve(self: &Arc<Self>, listener: TcpListener) {
        let router = self.clone();
        accept_each(
            move || listener.accept(),
            move |(stream, _)| {
                let Ok(address) = stream.local_addr() else { return };
                let opened = router.addresses().opened.get(&address).cloned();
                if let Some(handover) =
                    opened.or_else(|| router.host_at(address).map(Handover::Host))
                {
                    let _ = router
                        .control
                        .send(&Report::Connection(Destination::Proxy(handover)), &[stream.as_fd()]);
                }
            },
        );
    }

    /// Opens an unusual port at a name's address. Returns whether that made a new listener.
    fn open_port(self: &Arc<Self>, address: SocketAddr) -> bool {
        let host = self.host_at(address).filter(|_| !COMMON_PORTS.contains(&address.port()));
        let listener = host.and_then(|host| self.open(address, Handover::Host(host)).ok()?);
        listener.map(|listener| self.serve(listener)).is_some()
    }

    fn address_of(self: &Arc<Self>, name: &str) -> Option<Ipv4Addr> {
        if is_localhost(name) {
            return Some(Ipv4Addr::LOCALHOST);
        }
        let ports: Vec<_> =
            self.hosts.iter().filter(|host| host.covers_name(name)).map(HostPort::port).collect();
        // Resolvers try bare words and reverse look-ups by themselves, and nobody should be asked about those.
        let is_host = HostPort::new(name, 1)
            .is_ok_and(|host| !host.is_wildcard() && host.address().is_none());
        (is_host && !name.ends_with(".arpa") && (name.contains('.') || !ports.is_empty()))
            .then_some(())?;
        let mut addresses = self.addresses();
        if let Some(known) = addresses.of_name.get(name) {
            return Some(*known);
        }
        let count = Some(addresses.of_name.len()).filter(|count| *count < MOST_NAMES)?;
        let address = Ipv4Addr::from(u32::from(FIRST_HOST_ADDRESS) + 1 + count as u32);
        addresses.of_name.insert(name.into(), address);
        addresses.names.insert(address.into(), name.into());
        drop(addresses);
        ports.into_iter().for_each(|port| _ = self.open_port((address, port).into()));
        Some(address)
    }

    fn answer_queries(self: &Arc<Self>, socket: &UdpSocket) {
        let mut query = [0; 512];
        while let Ok((length, asker)) = socket.recv_from(&mut query) {
            if let Some(reply) = dns::answer(&query[..length], |name| self.address_of(name)) {
                let _ = socket.send_to(&reply, asker);
            }
        }
    }

    /// The kernel has refused an attempt on a port that nobody named. This opens the port for the
    /// next attempt, and connects once, so that an operator is asked and the refusal is listed.
    fn open_attempted_ports(self: &Arc<Self>, mut attempts: Socket) {
        let mut packet = [0; 64];
        while let Ok(length) = attempts.read(&mut packet) {
            if let Some(address) =
                destination_of(&packet[..length]).filter(|address| self.open_port(*address))
            {
                let _ = TcpStream::connect(address);
            }
        }
    }
}
