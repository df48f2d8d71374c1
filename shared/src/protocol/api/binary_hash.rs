//! The hash by which an executable is known.

use std::{fmt, str::FromStr};

replies! {
    /// The SHA-256 of an executable, in hexadecimal.
    #[derive(PartialEq, Eq)]
    #[serde(try_from = "String")]
    pub struct BinaryHash(String);
}

impl BinaryHash {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for BinaryHash {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let hex = text.strip_prefix("sha256:").unwrap_or(text);
        if hex.len() != 64 || !hex.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err("a SHA-256 is 64 hexadecimal digits, as `sha256sum` prints it");
        }
        Ok(Self(hex.to_ascii_lowercase()))
    }
}

impl TryFrom<String> for BinaryHash {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl fmt::Display for BinaryHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
