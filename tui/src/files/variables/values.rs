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

/// Whether masking the value would hide ordinary output, and protect nothing.
pub fn is_setting(name: &str, value: &str) -> bool {
    let is_port = value.parse::<u16>().is_ok() && value.len() >= bursar_shared::mask::SHORTEST;
    (is_port || SETTINGS.contains(&value.to_lowercase().as_str()))
        && !SECRET_WORDS.iter().any(|word| name.to_lowercase().contains(word))
}

#[cfg(test)]
mod tests {
    use super::*;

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
