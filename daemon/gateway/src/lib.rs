//! The HTTPS gateway, a child of the daemon. It speaks TLS and HTTP and makes no access decisions:
//! the key holder authorizes each request as a remote call. The gateway has no privileges, no vault
//! key and no database.

mod account;
mod account_page;
mod address;
mod approval_page;
mod html;
mod listener;
mod oauth;
mod openapi;
mod page;
mod process;
mod refusals;
mod relay;
mod request;
mod response;
mod router;
mod routes;
mod state;
mod tls;

pub use self::process::main;
