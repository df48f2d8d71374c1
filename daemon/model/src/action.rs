//! What an audit row says was done.

use bursar_shared::{api::AlarmKind, methods::MethodId};

macro_rules! actions {
    ($($name:ident = $text:literal,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Action {
            Method(MethodId),
            Alarm(AlarmKind),
            $($name,)*
        }

        impl Action {
            pub fn all() -> impl Iterator<Item = Self> {
                let methods = MethodId::ALL.iter().copied().map(Self::Method);
                methods.chain(AlarmKind::ALL.iter().copied().map(Self::Alarm)).chain([$(Self::$name),*])
            }

            pub const fn as_str(self) -> &'static str {
                match self {
                    Self::Method(method) => method.as_str(),
                    Self::Alarm(kind) => kind.as_str(),
                    $(Self::$name => $text,)*
                }
            }
        }
    };
}

actions! {
    AuditFlood = "audit.flood",
    AuditPrune = "audit.prune",
    BackupSchedule = "backup.schedule",
    ChannelDeliver = "channel.deliver",
    ChannelStop = "channel.stop",
    GatewayRefuse = "gateway.refuse",
    GrantEnding = "grant.ending",
    GrantExpire = "grant.expire",
    GrantReopen = "grant.reopen",
    HostConnect = "host.connect",
    Housekeeping = "sys.housekeeping",
    JwtCreateKeys = "jwt.create_keys",
    KeyRetire = "key.retire",
    RekeyExpire = "rekey.expire",
    RekeyLapse = "rekey.lapse",
    ReplicaLag = "replica.lag",
    Restore = "sys.restore",
    RouteRefresh = "route.refresh",
    RouteStatement = "route.statement",
    RouteUse = "route.use",
    SecretDue = "secret.due",
    SsoRefresh = "sso.refresh",
    SsoSignIn = "sso.sign_in",
    SsoSignOut = "sso.sign_out",
    Start = "sys.start",
    Stop = "sys.stop",
    Takeover = "sys.takeover",
    UnsealLapse = "sys.unseal_lapse",
}
