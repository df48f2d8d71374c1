//! TCP options that the standard library does not offer.

use std::os::fd::AsFd;

/// Makes the kernel drop a TCP connection whose peer accepts no data for this long.
pub fn set_send_timeout(stream: &impl AsFd, timeout: std::time::Duration) -> std::io::Result<()> {
    let millis =
        u32::try_from(timeout.as_millis()).unwrap_or(u32::MAX).min(i32::MAX.cast_unsigned());
    Ok(rustix::net::sockopt::set_tcp_user_timeout(stream, millis)?)
}
