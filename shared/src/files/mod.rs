//! Files and folders: where they are by default, and how they are read and written safely.

pub mod draft;
pub mod locations;
pub mod private_file;
pub mod process_tree;
pub mod share_files;
pub mod source;
