//! Recognises the values that are not secrets: ciphertexts, references to another store, and settings.

/// How each tool's ciphertext starts, its name, and how to get the plain text.
const CIPHERTEXTS: [(&str, &str, &str); 5] = [
    ("ENC[AES256_GCM,", "sops", "sops -d FILE | bursar import -"),
    ("encrypted:", "dotenvx", "dotenvx get -f FILE | bursar import -"),
    ("$ANSIBLE_VAULT;", "Ansible Vault", "ansible-vault view FILE | bursar import -"),
    ("EJ[1:", "ejson", "ejson decrypt FILE | bursar import -"),
    ("-----BEGIN AGE ENCRYPTED FILE-----", "age", "age -d FILE | bursar import -"),
];
#[rustfmt::skip]
const REFERENCES: [&str; 11] = [
    "op://", "bursar://", "keeper://", "sm://", "berglas://", "ref+vault://", "ref+awssecrets://", "ref+gcpsecrets://",
    "{{resolve:", "@Microsoft.KeyVault(", "vault:secret/",
];
#[rustfmt::skip]
const SETTINGS: [&str; 19] = [
    "true", "false", "none", "null", "development", "production", "staging", "test", "local", "localhost",
    "127.0.0.1", "0.0.0.0", "debug", "info", "warn", "warning", "error", "http", "https",
];
#[rustfmt::skip]
const NUMBER_WORDS: [&str; 22] = [
    "port", "pgport", "timeout", "ttl", "interval", "delay", "ms", "seconds", "minutes", "hours", "days",
    "workers", "threads", "concurrency", "connections", "replicas", "retries", "attempts", "size", "limit", "count", "debug",
];
const SECRET_WORDS: [&str; 7] = ["pass", "pwd", "secret", "token", "key", "pin", "code"];

/// The tool that encrypted the value, and the command that decrypts its file.
pub fn encrypted_by(value: &str) -> Option<(&'static str, &'static str)> {
    CIPHERTEXTS
        .iter()
        .find(|(start, ..)| value.starts_with(start))
        .map(|(_, tool, remedy)| (*tool, *remedy))
}

/// The mark of a reference that the value is or holds, as in a template's `{{ op://... }}`.
pub fn reference(value: &str) -> Option<&'static str> {
    // After one of these, the mark is the end of another word or scheme, as in `shop://`.
    let continues = |letter: char| letter.is_alphanumeric() || "+-._/".contains(letter);
    let holds =
        |mark: &&str| value.match_indices(*mark).any(|(at, _)| !value[..at].ends_with(continues));
    REFERENCES.into_iter().find(holds)
}

/// Whether the value is safe to write in the clear. A short number may be a one-time code or a
/// card's, so it counts only if the last word of its name says what it measures.
pub fn is_setting(name: &str, value: &str) -> bool {
    let name = name.to_lowercase();
    let last_word = name.rsplit(['_', '-', '.', '/']).next().unwrap_or_default();
    let is_measure = value.parse::<u32>().is_ok() && NUMBER_WORDS.contains(&last_word);
    (is_measure || SETTINGS.contains(&value.to_lowercase().as_str()))
        && !SECRET_WORDS.iter().any(|word| name.contains(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_a_setting_only_if_its_name_says_so() {
        for (name, value, expected) in [
            ("PORT", "3000", true),
            ("db.port", "5432", true),
            ("WEB_WORKERS", "4", true),
            ("TIMEOUT_MS", "120000", true),
            ("NODE_ENV", "production", true),
            ("ADMIN_OTP", "4821", false),
            ("CARD_CVV", "1234", false),
            ("SUPPORT", "1234", false),
            ("PORT_KNOCK", "7000", false),
            ("PIN_SIZE", "1234", false),
            ("PORT", "hunter2", false),
        ] {
            assert_eq!(is_setting(name, value), expected, "{name}");
        }
    }

    #[test]
    fn a_reference_is_found_inside_a_template_too() {
        for (value, mark) in [
            ("op://shop/db/password", Some("op://")),
            ("{{ op://shop/db/password }}", Some("op://")),
            ("{{op://shop/db/password}}", Some("op://")),
            ("postgres://app:{{ op://shop/db/password }}@db", Some("op://")),
            ("postgres://app:{{resolve:ssm:db}}@db", Some("{{resolve:")),
            ("${sm://db}", Some("sm://")),
            ("shop://callback", None),
            ("redis://vault:secret/0", None),
            ("{{ hunter2 }}", None),
        ] {
            assert_eq!(reference(value), mark, "{value}");
        }
    }
}
