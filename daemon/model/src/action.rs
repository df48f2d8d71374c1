//! What an audit row says was done.

use bursar_shared::{api::AlarmKind, methods::MethodId};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    /// A call, or internal work that has the same effect as that method.
    Method(MethodId),
    Alarm(AlarmKind),
    AuditFlood,
    AuditPrune,
    BackupSchedule,
    ChannelDeliver,
    ChannelStop,
    GrantEnding,
    GrantExpire,
    GrantReopen,
    HostConnect,
    Housekeeping,
    JwtCreateKeys,
    KeyRetire,
    RekeyExpire,
    RekeyLapse,
    Restore,
    RouteRefresh,
    RouteStatement,
    RouteUse,
    SecretDue,
    SsoApprove,
    SsoDeny,
    SsoGet,
    SsoRefresh,
    SsoSignIn,
    SsoSignOut,
    Start,
    Stop,
    UnsealLapse,
}

impl Action {
    /// The text of the `action` column.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Method(method) => method.as_str(),
            Self::Alarm(kind) => kind.as_str(),
            Self::AuditFlood => "audit.flood",
            Self::AuditPrune => "audit.prune",
            Self::BackupSchedule => "backup.schedule",
            Self::ChannelDeliver => "channel.deliver",
            Self::ChannelStop => "channel.stop",
            Self::GrantEnding => "grant.ending",
            Self::GrantExpire => "grant.expire",
            Self::GrantReopen => "grant.reopen",
            Self::HostConnect => "host.connect",
            Self::Housekeeping => "sys.housekeeping",
            Self::JwtCreateKeys => "jwt.create_keys",
            Self::KeyRetire => "key.retire",
            Self::RekeyExpire => "rekey.expire",
            Self::RekeyLapse => "rekey.lapse",
            Self::Restore => "sys.restore",
            Self::RouteRefresh => "route.refresh",
            Self::RouteStatement => "route.statement",
            Self::SecretDue => "secret.due",
            Self::RouteUse => "route.use",
            Self::SsoApprove => "sso.approve",
            Self::SsoDeny => "sso.deny",
            Self::SsoGet => "sso.get",
            Self::SsoRefresh => "sso.refresh",
            Self::SsoSignIn => "sso.sign_in",
            Self::SsoSignOut => "sso.sign_out",
            Self::Start => "sys.start",
            Self::Stop => "sys.stop",
            Self::UnsealLapse => "sys.unseal_lapse",
        }
    }
}
