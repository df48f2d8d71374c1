//! Which addresses a host's name may lead to. No I/O.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bursar_ipc::proxy::Reach;

/// The kinds of address, from the most dangerous to reach.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// Loopback, link-local, and the clouds' metadata services.
    Local,
    Private,
    Public,
}

pub fn allows(reach: Reach, address: IpAddr) -> bool {
    let kind = match address {
        IpAddr::V4(address) => kind_of_v4(address),
        IpAddr::V6(address) => kind_of_v6(address),
    };
    match reach {
        Reach::Any => true,
        Reach::OtherMachines => kind != Kind::Local,
        Reach::Public => kind == Kind::Public,
    }
}

fn kind_of_v4(address: Ipv4Addr) -> Kind {
    match address.octets() {
        [0 | 127 | 224.., ..] | [169, 254, ..] => Kind::Local,
        // The metadata services of Alibaba's, Azure's and Oracle's clouds.
        [100, 100, 100, 200] | [168, 63, 129, 16] | [192, 0, 0, 192] => Kind::Local,
        [10, ..] | [172, 16..=31, ..] | [192, 168, ..] | [100, 64..=127, ..] => Kind::Private,
        [192, 0, 0, _] | [198, 18 | 19, ..] => Kind::Private,
        _ => Kind::Public,
    }
}

fn kind_of_v6(address: Ipv6Addr) -> Kind {
    let embedded =
        |high: u16, low: u16| kind_of_v4((u32::from(high) << 16 | u32::from(low)).into());
    match address.segments() {
        // An IPv4 address in its mapped, NAT64 or 6to4 form.
        [0, 0, 0, 0, 0, 0xffff, high, low]
        | [0x64, 0xff9b, 0, 0, 0, 0, high, low]
        | [0x2002, high, low, ..] => embedded(high, low),
        // The metadata services of Amazon's and Google's clouds.
        [0xfd00, 0xec2, ..] | [0xfd20, 0xce, ..] => Kind::Local,
        // Teredo, and the private ranges.
        [0x2001, 0, ..] | [0xfc00..=0xfdff | 0xfec0..=0xfeff, ..] => Kind::Private,
        [0x2000..=0x3fff, ..] => Kind::Public,
        _ => Kind::Local,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn table() {
        let local = "127.0.0.1 127.9.9.9 0.0.0.0 169.254.169.254 100.100.100.200 224.0.0.1 255.255.255.255 \
                     ::1 :: fe80::1 ff02::1 ::ffff:127.0.0.1 ::127.0.0.1 64:ff9b::a9fe:a9fe 2002:7f00:1:: fd00:ec2::254";
        let private = "10.0.0.1 172.16.0.1 172.31.255.255 192.168.1.1 100.64.0.1 198.18.0.1 fd12::1 \
                       ::ffff:10.0.0.1 64:ff9b::c0a8:101 2001::1";
        let public =
            "192.0.2.1 172.32.0.1 100.128.0.1 2001:db8::1 ::ffff:203.0.113.7 64:ff9b::c633:6401";
        for (addresses, expected) in
            [(local, [true, false, false]), (private, [true, true, false]), (public, [true; 3])]
        {
            for address in addresses.split(' ') {
                let allowed = [Reach::Any, Reach::OtherMachines, Reach::Public]
                    .map(|reach| allows(reach, address.parse().unwrap()));
                assert_eq!(allowed, expected, "{address}");
            }
        }
    }
}
