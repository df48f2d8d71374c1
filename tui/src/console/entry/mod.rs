//! The way in: creating the vault, unsealing it, and logging in.

mod init;
mod login;
mod passwords;
mod unseal;

pub use self::{
    init::{ShareShow, init_form},
    login::{fill_in_login, login_form},
    passwords::{change_password_form, recovery_form},
    unseal::Unseal,
};
