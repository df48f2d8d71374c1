//! Turns a fuzzer's input into a small change to valid data.

/// Applies `input` to `original`. Its first two bytes give a position, its third says how many
/// bytes to remove there, and the rest is inserted in their place.
pub fn splice(original: &[u8], input: &[u8]) -> Vec<u8> {
    let [high, low, dropped, inserted @ ..] = input else { return original.to_vec() };
    let at = usize::from(u16::from_be_bytes([*high, *low])) % (original.len() + 1);
    let rest = original.get(at + usize::from(*dropped)..).unwrap_or_default();
    [&original[..at], inserted, rest].concat()
}
