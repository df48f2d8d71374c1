//! The device flow of RFC 8628, which enrolment and single sign-on both use: a long code for the
//! device, a short one for a person, and polling until that person answers.

use std::time::Duration;

use bursar_keys::random;
use bursar_model::PollPace;
use bursar_shared::{Result, api::UserCode, limits, secret::SecretText, time::Time};
use bursar_store::{Db, Record};
use data_encoding::BASE64URL_NOPAD;
use sha2::{Digest, Sha256};

use crate::state::Call;

/// An expired request is kept this long, so that a device that polls late still gets its outcome.
const KEPT_AFTER_EXPIRY: Duration = Duration::from_hours(1);

/// The row of a request that waits for a person. It has the columns `device_hash`, `user_code`
/// and `expires_at`.
pub trait DeviceRequest: Record {
    fn pace(&mut self) -> &mut PollPace;
}

/// The codes and time limits of a new request.
pub struct DeviceCodes {
    pub device_code: SecretText,
    pub device_hash: [u8; 32],
    pub user_code: UserCode,
    pub expires_at: Time,
    /// The seconds until the codes expire.
    pub expires_in: u64,
    /// The seconds to leave between polls.
    pub interval: u64,
}

pub fn new_codes<T: DeviceRequest>(call: &Call) -> Result<DeviceCodes> {
    let device_code = format!("bsr_dc_{}", BASE64URL_NOPAD.encode(&random::bytes::<32>()?)).into();
    Ok(DeviceCodes {
        device_hash: hash(&device_code),
        device_code,
        user_code: user_code::<T>(&call.db)?,
        expires_at: call.now + limits::ENROLMENT_CODE,
        expires_in: limits::ENROLMENT_CODE.as_secs(),
        interval: PollPace::default().interval().as_secs(),
    })
}

pub fn by_device_code<T: DeviceRequest>(db: &Db, code: &SecretText) -> Result<Option<T>> {
    db.find("WHERE device_hash = ?", &[&hash(code)])
}

pub fn by_user_code<T: DeviceRequest>(db: &Db, code: &UserCode) -> Result<Option<T>> {
    db.find("WHERE user_code = ?", &[&code.as_str()])
}

/// Records a poll of an unanswered request, and returns the error that says when to poll again.
pub fn keep_waiting<T: DeviceRequest, R>(call: &mut Call, mut request: T, why: &str) -> Result<R> {
    let error = request.pace().pending_error(call.now, why);
    call.db.save(&request)?;
    call.keep_changes();
    Err(error)
}

pub fn forget_expired<T: DeviceRequest>(db: &Db, now: Time) -> Result<()> {
    db.delete::<T>("WHERE expires_at < ?", &[&(now - KEPT_AFTER_EXPIRY)]).map(drop)
}

fn hash(device_code: &SecretText) -> [u8; 32] {
    Sha256::digest(device_code.expose()).into()
}

/// Generates a user code that no row of `T` has.
fn user_code<T: Record>(db: &Db) -> Result<UserCode> {
    let alphabet = UserCode::ALPHABET.as_bytes();
    // Bytes from this value up are discarded, because they would favour the first letters.
    let unbiased = 256 - 256 % alphabet.len();
    loop {
        let bytes = random::bytes::<16>()?.into_iter().map(usize::from);
        let letters: String = bytes
            .filter(|byte| *byte < unbiased)
            .map(|byte| char::from(alphabet[byte % alphabet.len()]))
            .take(UserCode::LETTERS)
            .collect();
        if let Ok(code) = letters.parse::<UserCode>()
            && db.look_up::<T>("WHERE user_code = ?", &[&code.as_str()])?.is_absent()
        {
            return Ok(code);
        }
    }
}
