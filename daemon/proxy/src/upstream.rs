//! The pools of connections to the routes' upstreams.

use std::{
    error::Error,
    sync::Arc,
    task::{Context, Poll},
};

use bursar_ipc::proxy::Reach;
use bursar_shared::{Result, api::HostPort, error::OrFail, web};
use futures_util::future::BoxFuture;
use hyper::{Request, Uri, Version};
use hyper_util::{
    client::legacy::{
        Client, ResponseFuture,
        connect::{Connected, Connection},
    },
    rt::{TokioExecutor, TokioIo, TokioTimer},
};
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, ServerName, pem::PemObject},
};
use tokio::{net::TcpStream, time::timeout};
use tokio_rustls::{TlsConnector, client::TlsStream};

use crate::{
    body::Body,
    client_socket::Duplex,
    dial::{CONNECT_TIMEOUT, Dialer},
    grpc,
};

/// No pool follows a redirect, which would take the key somewhere that no operator chose.
pub struct Upstreams {
    http1: Client<Connector, Body>,
    /// Uses HTTP/2 where the server offers it.
    negotiated: Client<Connector, Body>,
    /// For gRPC, which has no other version, and may have no TLS to negotiate in.
    http2: Client<Connector, Body>,
    /// The same trust, for a protocol other than HTTP.
    pub tls: TlsConnector,
}

impl Upstreams {
    /// `extra_authorities` is PEM.
    pub fn new(dialer: &Arc<Dialer>, extra_authorities: &str) -> Result<Self> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        for certificate in CertificateDer::pem_slice_iter(extra_authorities.as_bytes()) {
            roots.add(certificate.or_fail("read `ca_file`")?).or_fail("read `ca_file`")?;
        }
        let versions = ClientConfig::builder_with_provider(web::cryptography())
            .with_safe_default_protocol_versions();
        let tls =
            versions.or_fail("set up TLS")?.with_root_certificates(roots).with_no_client_auth();
        let pool = |protocols: &[&str]| {
            let mut tls = tls.clone();
            tls.alpn_protocols = protocols.iter().map(|name| name.as_bytes().into()).collect();
            Client::builder(TokioExecutor::new())
                .pool_timer(TokioTimer::new())
                .http1_max_buf_size(128 << 10)
                .http2_only(protocols == ["h2"])
                .build(Connector { dialer: dialer.clone(), tls: Arc::new(tls).into() })
        };
        Ok(Self {
            http1: pool(&["http/1.1"]),
            negotiated: pool(&["h2", "http/1.1"]),
            http2: pool(&["h2"]),
            tls: Arc::new(tls).into(),
        })
    }

    /// `version` is the one that the client spoke.
    pub fn send(&self, request: Request<Body>, version: Version) -> ResponseFuture {
        match version {
            Version::HTTP_2 if grpc::is_native(request.headers()) => self.http2.request(request),
            Version::HTTP_2 => self.negotiated.request(request),
            _ => self.http1.request(request),
        }
    }
}

#[derive(Clone)]
struct Connector {
    dialer: Arc<Dialer>,
    tls: TlsConnector,
}

trait UpstreamStream: Duplex {
    fn is_http2(&self) -> bool {
        false
    }
}

impl UpstreamStream for TcpStream {}

impl UpstreamStream for TlsStream<TcpStream> {
    fn is_http2(&self) -> bool {
        self.get_ref().1.alpn_protocol() == Some(b"h2")
    }
}

impl Connection for Box<dyn UpstreamStream> {
    fn connected(&self) -> Connected {
        if self.is_http2() { Connected::new().negotiated_h2() } else { Connected::new() }
    }
}

impl tower_service::Service<Uri> for Connector {
    type Response = TokioIo<Box<dyn UpstreamStream>>;
    type Error = Box<dyn Error + Send + Sync>;
    type Future = BoxFuture<'static, Result<Self::Response, Self::Error>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let Self { dialer, tls } = self.clone();
        Box::pin(async move {
            let host = HostPort::of_url(&uri.to_string()).ok_or("its host is not valid")?;
            let stream =
                dialer.connect(&host, Reach::Any).await.map_err(|error| error.message.clone())?;
            if uri.scheme_str() == Some("http") {
                return Ok(TokioIo::new(Box::new(stream) as _));
            }
            let handshake = tls.connect(ServerName::try_from(host.host().to_owned())?, stream);
            Ok(TokioIo::new(Box::new(timeout(CONNECT_TIMEOUT, handshake).await??) as _))
        })
    }
}
