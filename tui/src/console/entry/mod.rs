//! The way in: creating the vault, unsealing it, and logging in.

mod init;
mod login;
pub mod passphrase;
mod passwords;
pub mod shares;
pub mod sso;
mod unseal;

pub use self::{
    init::init_form,
    login::{fill_in_login, login_form},
    passwords::{change_password_form, recovery_form},
    shares::ShareShow,
    unseal::Unseal,
};
