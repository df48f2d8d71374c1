//! Random values in the shapes of real credentials.

use bursar_keys::random;
use bursar_shared::Result;

const BASE62: &[u8; 62] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

/// Returns `length` characters, drawn uniformly from the digits, the letters and `extra`.
fn symbols(length: usize, extra: &str) -> Result<String> {
    let mut text = String::with_capacity(length);
    while text.len() < length {
        let drawn = random::bytes::<256>()?.map(char::from).into_iter();
        let fitting = drawn.filter(|one| one.is_ascii_alphanumeric() || extra.contains(*one));
        text.extend(fitting.take(length - text.len()));
    }
    Ok(text)
}

/// Returns a key pair in the format of `~/.aws/credentials`.
pub fn aws_key_pair() -> Result<String> {
    let mut id = random::bytes::<10>()?;
    // Current key ids start their base32 part with this bit set.
    id[0] |= 0x80;
    Ok(format!(
        "[default]\naws_access_key_id = AKIA{}\naws_secret_access_key = {}",
        data_encoding::BASE32_NOPAD.encode(&id),
        symbols(40, "+/")?
    ))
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
    let (password, host) = (symbols(28, "")?, random::id::<String>("pg-")?);
    Ok(format!("postgresql://app_rw:{password}@{host}.prod.internal:5432/app?sslmode=require"))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_checksum_is_crc32_in_six_digits_of_base62() {
        // The check value of CRC-32 is 0xcbf43926, whose digits in base 62 are 3 45 35 27 22 14.
        assert_eq!(super::github_checksum("123456789"), "3jZRME");
    }
}
