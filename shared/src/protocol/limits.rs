//! Every size and time limit. `docs/reference/limits.md` lists them for users.

use std::{ops::RangeInclusive, time::Duration};

pub const FRAME_BYTES: usize = 4 << 20;
pub const FRAME_BYTES_BEFORE_LOGIN: usize = 64 << 10;
/// A larger frame or reply counts against the two budgets below while it is unfinished or unread.
pub const SMALL_FRAME_BYTES: usize = 64 << 10;
pub const LARGE_BYTES_PER_UID: usize = 16 << 20;
pub const LARGE_BYTES_IN_ALL: usize = 64 << 20;
/// Unread replies beyond those budgets keep their call slots. This many bytes of them still get the
/// usual time to be read.
pub const SLOT_REPLY_BYTES_PER_UID: usize = 48 << 20;
pub const SLOT_REPLY_BYTES_IN_ALL: usize = 192 << 20;
pub const BATCH_REPLY_BYTES_BEFORE_LOGIN: usize = 256 << 10;
pub const CALLS_AT_ONCE: usize = 32;
pub const JSON_DEPTH: usize = 64;
pub const BATCH_CALLS: usize = 256;
pub const VALUE_BYTES: usize = 1 << 20;
pub const PATH_BYTES: usize = 256;
pub const PATHS_PER_REQUEST: usize = 1_000;
pub const NOTE_BYTES: usize = 4_096;
pub const CLAIM_BYTES: usize = 256;
pub const GLOBS_PER_POLICY: usize = 1_000;
pub const PAGE_ITEMS: u32 = 1_000;
pub const PAGE_ITEMS_DEFAULT: u32 = 100;
pub const PENDING_GRANTS_PER_AGENT: usize = 20;
pub const VIAS_PER_REQUEST: usize = 64;
pub const REQUESTS_PER_ANSWER: usize = 100;
pub const FACTORS_PER_OPERATOR: usize = 8;
pub const CHANNELS_PER_NAMESPACE: usize = 32;
pub const CHANNEL_SETTINGS_BYTES: usize = 16 << 10;
pub const PENDING_ENROLMENTS_PER_UID: usize = 20;
pub const DEVICE_LOGINS_A_DAY: usize = 20;
pub const BINARIES_PER_NAMESPACE: usize = 256;
pub const RULES_PER_ROUTE: usize = 64;
pub const HELD_BODY_BYTES: usize = 16 << 10;
pub const GENERATED_CHARS: RangeInclusive<usize> = 16..=4_096;
pub const URL_BYTES: usize = 8 << 10;
pub const RUNS_PER_TASK: usize = 8;
pub const RUNS_PER_AGENT: usize = 64;
pub const CONNECTIONS_PER_RUN: usize = 512;
pub const PENDING_HOSTS_PER_AGENT: usize = 10;
pub const HOSTS_PER_SSH_GRANT: usize = 16;
pub const HOSTS_SHOWN_PER_RUN: usize = 256;
pub const DECOYS_PER_RUN: usize = 16;
pub const DECOY_BYTES: RangeInclusive<usize> = 16..=256;
pub const CONNECTIONS_PER_UID: usize = 1_024;
pub const PASSWORD_CHARS_MIN: usize = 8;
pub const PASSPHRASE_CHARS_MIN: usize = 12;
pub const HOLDER_KEY_BYTES: usize = 4_096;
pub const PASSWORD_BYTES_MAX: usize = 1_024;

pub const UNFINISHED_FRAME: Duration = Duration::from_secs(30);
pub const UNREAD_OVER_BUDGET: Duration = Duration::from_secs(2);
pub const UNSEAL_PROGRESS: Duration = Duration::from_mins(30);
pub const RECOVERY: Duration = Duration::from_mins(30);
pub const REKEY: Duration = Duration::from_hours(7 * 24);
pub const AGENT_CLOCK_SKEW: Duration = Duration::from_mins(5);
pub const ATTESTATION: Duration = Duration::from_hours(24);
pub const ENROLMENT_CODE: Duration = Duration::from_mins(10);
pub const ENROLMENT_POLL: Duration = Duration::from_secs(5);
pub const GRANT_DEFAULT: Duration = Duration::from_hours(30 * 24);
pub const GRANT_MAX: Duration = Duration::from_hours(3_650 * 24);
pub const GRANT_UNANSWERED: Duration = Duration::from_hours(24);
pub const GRANT_DENIED_PAUSE: Duration = Duration::from_mins(15);
pub const GRANT_UNUSED: Duration = Duration::from_hours(14 * 24);
pub const HELD_DEFAULT: Duration = Duration::from_mins(2);
pub const HELD_LONGEST: Duration = Duration::from_hours(1);
pub const SPLIT_FETCH: Duration = Duration::from_mins(5);
pub const FACTOR_PROOF: Duration = Duration::from_mins(5);
/// The namespaces, roles, agents, policies, routes, channels and grants of one set-up together.
pub const SETUP_ITEMS: usize = 5_000;
