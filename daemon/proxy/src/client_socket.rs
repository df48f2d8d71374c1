//! A client's connection, whether the proxy accepted it or was handed it.

use std::{
    io::{self, IoSlice},
    os::fd::OwnedFd,
    pin::Pin,
    task::{Context, Poll, ready},
};

use rustix::net::{self, RecvFlags, SendAncillaryBuffer, SendFlags, Shutdown, sockopt};
use tokio::{
    io::{AsyncRead, AsyncWrite, BufReader, Interest, ReadBuf},
    net::TcpStream,
};

pub trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

/// The buffer lets the proxy look at the first bytes before it chooses a protocol.
pub type Client = BufReader<Box<dyn Duplex>>;

pub fn buffered(stream: impl Duplex + 'static) -> Client {
    BufReader::with_capacity(1_024, Box::new(stream))
}

/// A run may keep a copy of a socket that it hands over, and make it blocking again. So each call
/// says for itself that it must not wait.
pub struct ClientSocket(TcpStream);

impl ClientSocket {
    /// Fails for anything but a TCP socket.
    pub fn new(socket: OwnedFd) -> io::Result<Self> {
        sockopt::set_tcp_nodelay(&socket, true)?;
        let socket = std::net::TcpStream::from(socket);
        socket.set_nonblocking(true)?;
        TcpStream::from_std(socket).map(Self)
    }
}

impl Drop for ClientSocket {
    fn drop(&mut self) {
        // Closing a socket that lingers would block.
        let _ = sockopt::set_socket_linger(&self.0, None);
    }
}

impl AsyncRead for ClientSocket {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        loop {
            ready!(self.0.poll_read_ready(cx))?;
            let receive =
                || Ok(net::recv(&self.0, buffer.initialize_unfilled(), RecvFlags::DONTWAIT)?.0);
            let count = match self.0.try_io(Interest::READABLE, receive) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => continue,
                read => read?,
            };
            buffer.advance(count);
            // A short read has emptied the socket, so the next need not ask the kernel. Nothing is missed, since
            // this runtime has one thread, and learns of new bytes only later.
            if count > 0 && buffer.remaining() > 0 {
                let _ = self
                    .0
                    .try_io(Interest::READABLE, || Err::<(), _>(io::ErrorKind::WouldBlock.into()));
            }
            return Poll::Ready(Ok(()));
        }
    }
}

impl AsyncWrite for ClientSocket {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let flags = SendFlags::DONTWAIT | SendFlags::NOSIGNAL;
        loop {
            ready!(self.0.poll_write_ready(cx))?;
            let send =
                || Ok(net::sendmsg(&self.0, parts, &mut SendAncillaryBuffer::default(), flags)?);
            match self.0.try_io(Interest::WRITABLE, send) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                written => return Poll::Ready(written),
            }
        }
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(net::shutdown(&self.0, Shutdown::Write).map_err(io::Error::from))
    }
}
