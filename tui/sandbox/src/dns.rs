//! Answers DNS queries (RFC 1035) inside the sandbox, from which none is ever sent on. No I/O.

use std::net::Ipv4Addr;

const HEADER_BYTES: usize = 12;
const ADDRESS_IN_INTERNET: [u8; 4] = [0, 1, 0, 1];
const NO_SUCH_NAME: u8 = 3;
const SECONDS_TO_LIVE: u32 = 3_600;

/// `address_of` is given the name in lower case. Returns `None` for anything but a plain query.
pub fn answer(query: &[u8], address_of: impl FnOnce(&str) -> Option<Ipv4Addr>) -> Option<Vec<u8>> {
    let (&[id_high, id_low, flags, _, 0, 1, ..], mut rest) =
        query.split_first_chunk::<HEADER_BYTES>()?
    else {
        return None;
    };
    (flags & 0xf8 == 0).then_some(())?;
    let mut labels = Vec::new();
    while let (&length @ 1..64, after) = rest.split_first()? {
        let label;
        (label, rest) = after.split_at_checked(length.into())?;
        labels.push(String::from_utf8_lossy(label).to_ascii_lowercase());
    }
    let (kind, after) = rest.strip_prefix(&[0])?.split_first_chunk::<4>()?;
    let address = address_of(&labels.join("."));
    let record = address.filter(|_| *kind == ADDRESS_IN_INTERNET);
    // The reply is authoritative, and says that recursion is available.
    let header = [
        id_high,
        id_low,
        0x84 | flags & 1,
        0x80 | address.map_or(NO_SUCH_NAME, |_| 0),
        0,
        1,
        0,
        record.is_some().into(),
        0,
        0,
        0,
        0,
    ];
    let mut reply = [&header, &query[HEADER_BYTES..query.len() - after.len()]].concat();
    if let Some(address) = record {
        let name_of_question = [0xc0, HEADER_BYTES as u8];
        reply.extend(
            [
                &name_of_question[..],
                &ADDRESS_IN_INTERNET,
                &SECONDS_TO_LIVE.to_be_bytes(),
                &[0, 4],
                &address.octets(),
            ]
            .concat(),
        );
    }
    Some(reply)
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    const HEADER: &[u8] = b"\xab\xcd\x01\x00\x00\x01\0\0\0\0\0\0";

    fn ask(question: &[u8]) -> Option<Vec<u8>> {
        answer(&[HEADER, question].concat(), |name| {
            (name == "a.test").then_some(Ipv4Addr::new(198, 18, 0, 7))
        })
    }

    #[test]
    fn a_name_has_one_address_and_no_other_record() {
        let expected = b"\xab\xcd\x85\x80\0\x01\0\x01\0\0\0\0\x01A\x04test\0\0\x01\0\x01\xc0\x0c\0\x01\0\x01\0\0\x0e\x10\0\x04\xc6\x12\0\x07";
        assert_eq!(ask(b"\x01A\x04test\0\0\x01\0\x01").unwrap(), expected);
        assert_eq!(ask(b"\x01a\x04test\0\0\x1c\0\x01").unwrap()[3..8], [0x80, 0, 1, 0, 0]);
        assert_eq!(ask(b"\x01b\x04test\0\0\x01\0\x01").unwrap()[3..8], [0x83, 0, 1, 0, 0]);
        assert_eq!(ask(b"\xc0\x0c\0\x01\0\x01"), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]
        #[test]
        fn any_reply_repeats_its_question(question in prop::collection::vec(0..4u8, 0..24)) {
            prop_assert!(ask(&question).is_none_or(|reply| question.starts_with(&reply[HEADER_BYTES..])));
        }
    }
}
