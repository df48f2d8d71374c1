//! Random values in the shapes of real credentials.

use crate::{Result, error::OrFail};

const BASE62: &[u8; 62] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).or_fail("get random bytes").map(|()| bytes)
}

/// Returns `length` characters, drawn uniformly from the digits, the letters and `extra`.
pub fn symbols(length: usize, extra: &str) -> Result<String> {
    let mut text = String::with_capacity(length);
    while text.len() < length {
        let drawn = random::<256>()?.map(char::from).into_iter();
        let fitting = drawn.filter(|one| one.is_ascii_alphanumeric() || extra.contains(*one));
        text.extend(fitting.take(length - text.len()));
    }
    Ok(text)
}

/// Returns an access key's id and its secret.
pub fn aws_key() -> Result<(String, String)> {
    let mut id = random::<10>()?;
    // Current key ids start their base32 part with this bit set.
    id[0] |= 0x80;
    Ok((format!("AKIA{}", data_encoding::BASE32_NOPAD.encode(&id)), symbols(40, "+/")?))
}

/// Returns a key pair in the format of `~/.aws/credentials`.
pub fn aws_key_pair() -> Result<String> {
    let (id, secret) = aws_key()?;
    Ok(format!("[default]\naws_access_key_id = {id}\naws_secret_access_key = {secret}"))
}

pub fn npm_token() -> Result<String> {
    let body = symbols(30, "")?;
    Ok(format!("npm_{body}{}", github_checksum(&body)))
}

/// The token has a valid checksum, because secret scanners ignore one that does not.
pub fn github_token() -> Result<String> {
    let body = symbols(30, "")?;
    Ok(format!("ghp_{body}{}", github_checksum(&body)))
}

fn github_checksum(body: &str) -> String {
    let sum = crc32fast::hash(body.as_bytes());
    (0..6).rev().map(|place| char::from(BASE62[(sum / 62u32.pow(place) % 62) as usize])).collect()
}

pub fn openai_key() -> Result<String> {
    Ok(format!("sk-proj-{}T3BlbkFJ{}", symbols(74, "-_")?, symbols(74, "-_")?))
}

/// The host is under `.internal`, so trying the URL reaches nobody's real server.
pub fn database_url() -> Result<String> {
    let (password, host) = (symbols(28, "")?, symbols(8, "")?.to_ascii_lowercase());
    Ok(format!("postgresql://app_rw:{password}@pg-{host}.prod.internal:5432/app?sslmode=require"))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_checksum_is_crc32_in_six_digits_of_base62() {
        // The check value of CRC-32 is 0xcbf43926, whose digits in base 62 are 3 45 35 27 22 14.
        assert_eq!(super::github_checksum("123456789"), "3jZRME");
    }
}
