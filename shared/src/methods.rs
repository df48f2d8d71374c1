//! The table of methods. The daemon's gate, its router, the client and the OpenRPC document all
//! come from it, so a method cannot exist without a rule for who may call it.

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Serialize, de::DeserializeOwned};

use crate::{Code, Result, api::*, scope::Scope};

/// Who may call a method.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// Anyone who can open the socket, sealed or not.
    Anyone,
    /// Anyone, once unsealed: the call carries its own credential.
    Credential,
    /// The daemon's own uid, sealed or not.
    DaemonUid,
    /// The daemon's own uid, or a login that holds the scope across the vault.
    DaemonUidOr(Scope),
    /// Any login.
    LoggedIn,
    /// A login that holds the scope in the call's namespace.
    In(Scope),
    /// A login that holds the scope across the vault.
    Vault(Scope),
}

impl Access {
    /// Whether the method takes the `namespace` parameter.
    pub const fn is_namespaced(self) -> bool {
        matches!(self, Self::In(_))
    }

    /// Who may call, as the OpenRPC document names it.
    pub const fn kind(self) -> &'static str {
        match self {
            Self::Anyone => "anyone",
            Self::Credential => "anyone_once_unsealed",
            Self::DaemonUid => "daemon_uid",
            Self::DaemonUidOr(_) => "daemon_uid_or_vault_scope",
            Self::LoggedIn => "any_login",
            Self::In(_) => "namespace_scope",
            Self::Vault(_) => "vault_scope",
        }
    }

    pub const fn scope(self) -> Option<Scope> {
        match self {
            Self::DaemonUidOr(scope) | Self::In(scope) | Self::Vault(scope) => Some(scope),
            Self::Anyone | Self::Credential | Self::DaemonUid | Self::LoggedIn => None,
        }
    }
}

/// A method, named by the type of its parameters.
pub trait Method: Serialize + DeserializeOwned + JsonSchema + Send + 'static {
    const ID: MethodId;
    type Reply: Serialize + DeserializeOwned + JsonSchema + Send + 'static;
}

macro_rules! methods {
    ($($name:literal: $params:ident -> $reply:ty, $access:expr, $summary:literal;)*) => {
        keywords! {
            /// A row of the method table.
            pub enum MethodId { $($params = $name,)* }
        }

        impl MethodId {
            pub const fn access(self) -> Access {
                use {Access::*, Scope::*};
                match self { $(Self::$params => $access,)* }
            }

            pub const fn summary(self) -> &'static str {
                match self { $(Self::$params => $summary,)* }
            }

            /// The schemas of the parameters and of the result.
            pub fn schemas(self, generator: &mut SchemaGenerator) -> (Schema, Schema) {
                match self {
                    $(Self::$params => ($params::json_schema(generator), generator.subschema_for::<$reply>()),)*
                }
            }
        }

        $(impl Method for $params {
            const ID: MethodId = MethodId::$params;
            type Reply = $reply;
        })*
    };
}

impl MethodId {
    /// Whether a login can bear on the call at all.
    pub const fn uses_login(self) -> bool {
        !matches!(self.access(), Access::Anyone | Access::Credential | Access::DaemonUid)
    }

    /// Whether the connection's login is dropped by the call, whatever comes of it.
    pub const fn replaces_login(self) -> bool {
        matches!(
            self,
            Self::AuthLogin
                | Self::AuthAgent
                | Self::AuthRefresh
                | Self::AuthService
                | Self::AuthLogout
                | Self::SsoPoll
        )
    }

    /// Whether events follow the reply.
    pub const fn subscribes(self) -> bool {
        matches!(self, Self::SysWatch | Self::EventsSubscribe)
    }

    /// Whether the gateway never carries it: it rests on a uid, is about this machine, or would show
    /// the gateway all that it takes to open the vault.
    pub const fn is_local_only(self) -> bool {
        matches!(self.access(), Access::DaemonUid)
            || matches!(
                self,
                Self::SysHealth
                    | Self::RouteOpen
                    | Self::RekeyStart
                    | Self::RekeyGive
                    | Self::RekeyDeal
                    | Self::SysUnsealPassphrase
                    | Self::PassphraseSet
                    | Self::PassphraseRemove
                    | Self::AuthRecover
            )
    }

    /// Refuses a local-only method to a caller on another machine.
    pub fn require_served(self, is_remote: bool) -> Result<()> {
        if is_remote && self.is_local_only() {
            return Err(Code::Forbidden
                .error(format!("{self} is not served through the gateway"))
                .hint("do this on the vault's own machine, without BURSAR_ADDR"));
        }
        Ok(())
    }
}

methods! {
    "rpc.discover": RpcDiscover -> serde_json::Value, Anyone, "Describe every method as an OpenRPC document";
    "sys.status": SysStatus -> Status, Anyone, "Report whether the vault is initialised and sealed";
    "sys.watch": SysWatch -> Status, Anyone, "Report the status, then send a `status` event at each change";
    "sys.health": SysHealth -> Health, Anyone, "Check the daemon's files, memory, disk and backups";
    "sys.metrics": SysMetrics -> Metrics, In(MetricsRead), "Report figures for monitoring";
    "sys.init": SysInit -> Shares, DaemonUid, "Create the vault and its first owner; the shares are returned once";
    "sys.unseal": SysUnseal -> Status, Anyone, "Give one share";
    "sys.unseal_passphrase": SysUnsealPassphrase -> Status, Anyone, "Open the vault with its passphrase";
    "sys.reset_unseal": SysResetUnseal -> Status, DaemonUid, "Forget the shares given so far";
    "sys.seal": SysSeal -> Status, DaemonUidOr(Scope::SysSeal), "Wipe every key and end every login";
    "key.rotate": KeyRotate -> Rotated, Vault(KeysRotate), "Make a new key-encryption key and re-wrap every data key";
    "rekey.start": RekeyStart -> RekeyInfo, Vault(KeysRotate), "Propose new shares";
    "rekey.give": RekeyGive -> Status, Credential, "Give a current share as consent to a rekey, or a new one as proof of it";
    "rekey.deal": RekeyDeal -> Shares, Vault(KeysRotate), "Take the new shares, once; they open nothing until a quorum is given back";
    "rekey.cancel": RekeyCancel -> Status, Vault(KeysRotate), "End the rekey that is under way, and keep the current shares";
    "share.check": ShareCheck -> ShareInfo, Anyone, "Say whether a share is still good, without counting it towards an unseal";
    "share.list": ShareList -> Page<ShareInfo>, Vault(KeysRead), "List the shares' holders, and when each share was last proved";
    "passphrase.set": PassphraseSet -> Status, Vault(KeysRotate), "Set or change the passphrase that opens the vault";
    "passphrase.remove": PassphraseRemove -> Status, Vault(KeysRotate), "Leave the shares as the only way to open the vault";
    "backup.create": BackupCreate -> BackupInfo, Vault(BackupsCreate), "Take a snapshot to be read as an encrypted backup";
    "backup.read": BackupRead -> BackupPart, Vault(BackupsCreate), "Read one part of a backup";
    "backup.finish": BackupFinish -> BackupInfo, Vault(BackupsCreate), "Report a backup as stored, and drop its snapshot";

    "auth.login": AuthLogin -> LoggedInAs, Credential, "Log in with a name and password, or with a token";
    "auth.agent": AuthAgent -> LoggedInAs, Credential, "Log in with an agent's signature";
    "auth.refresh": AuthRefresh -> LoggedInAs, Credential, "Log in with a refresh token, and get a new pair of tokens";
    "auth.service": AuthService -> Issued, Credential, "Mint an access token with a service's secret, and log in with it";
    "auth.revoke": AuthRevoke -> Done, Credential, "End a token by presenting it";
    "auth.recover": AuthRecover -> Done, Credential, "Replace an owner's forgotten password, with a quorum of shares";
    "auth.change_password": AuthChangePassword -> Done, LoggedIn, "Change your own password, and end your other logins";
    "auth.logout": AuthLogout -> Done, LoggedIn, "End this login and its tokens";
    "auth.whoami": AuthWhoami -> Whoami, LoggedIn, "Report the subject, its memberships and its effective scopes";
    "sso.start": SsoStart -> SsoCodes, Anyone, "Get a code for a person to approve in a browser, once unsealed";
    "sso.poll": SsoPoll -> LoggedInAs, Credential, "Log in, once the code has been approved";
    "events.subscribe": EventsSubscribe -> Done, LoggedIn, "Send the events that this login may see";

    "operator.add": OperatorAdd -> OperatorInfo, In(OperatorsWrite), "Create an account with one role";
    "operator.list": OperatorList -> Page<OperatorInfo>, In(OperatorsRead), "List the operators who have a role here";
    "operator.set_role": OperatorSetRole -> OperatorInfo, In(OperatorsWrite), "Give, change or take away a role";
    "operator.pin": OperatorPin -> OperatorInfo, In(OperatorsWrite), "Pin an account to a uid, or unpin it";
    "operator.disable": OperatorDisable -> OperatorInfo, In(OperatorsWrite), "Stop an account, its logins and its API keys";
    "operator.enable": OperatorEnable -> OperatorInfo, In(OperatorsWrite), "Let a disabled account log in again";
    "operator.reset_password": OperatorResetPassword -> OperatorInfo, In(OperatorsWrite), "Set another operator's password, and end their logins";
    "operator.remove": OperatorRemove -> Done, In(OperatorsWrite), "Remove an account and revoke its tokens";

    "token.create": TokenCreate -> Issued, In(TokensWrite), "Make an API key; it is shown once";
    "token.list": TokenList -> Page<TokenInfo>, In(TokensRead), "List tokens, newest first; never their secrets";
    "token.revoke": TokenRevoke -> TokenInfo, In(TokensWrite), "Revoke a token of any kind";
    "token.introspect": TokenIntrospect -> Introspection, In(TokensRead), "Say whether a token stands, and what it holds";
    "service.add": ServiceAdd -> Issued, In(TokensWrite), "Create a service principal; its secret is shown once";
    "service.list": ServiceList -> Page<ServiceInfo>, In(TokensRead), "List service principals";
    "service.rotate": ServiceRotate -> Issued, In(TokensWrite), "Give a service a new secret; the earlier ones end after an overlap";
    "service.remove": ServiceRemove -> Done, In(TokensWrite), "Remove a service and revoke its tokens";
    "project.discover": ProjectDiscover -> Issued, In(SecretsFetch), "Mint a token for granted paths, or ask for a grant";
    "project.revoke": ProjectRevoke -> Revoked, In(GrantsApprove), "Revoke a project's grants and tokens";
    "jwt.keys": JwtKeys -> Jwks, Anyone, "Give the public keys that verify JWTs, as a JWKS, once unsealed";
    "jwt.rotate": JwtRotate -> Jwks, Vault(KeysRotate), "Sign JWTs with new keys; the earlier ones stay published while they are needed";

    "namespace.create": NamespaceCreate -> NamespaceInfo, Vault(NamespacesCreate), "Create a namespace";
    "namespace.list": NamespaceList -> Page<NamespaceInfo>, LoggedIn, "List the namespaces that this login belongs to";
    "namespace.configure": NamespaceConfigure -> NamespaceInfo, In(NamespacesConfigure), "Change a namespace's settings";

    "secret.put": SecretPut -> Versioned, In(SecretsWrite), "Store a value as a new version";
    "secret.import": SecretImport -> Imported, In(SecretsWrite), "Store many values, all or nothing";
    "secret.update": SecretUpdate -> SecretEntry, In(SecretsWrite), "Change a secret's description, or mark it as a decoy or as broker-only";
    "secret.rollback": SecretRollback -> Versioned, In(SecretsWrite), "Store an old version's value as a new version";
    "secret.delete": SecretDelete -> Done, In(SecretsWrite), "Destroy a secret and all its versions";
    "secret.list": SecretList -> Page<SecretEntry>, In(SecretsList), "List paths; never values";
    "secret.history": SecretHistory -> Page<VersionInfo>, In(SecretsInspect), "List a secret's versions, newest first";
    "secret.readers": SecretReaders -> Page<Reader>, In(GrantsRead), "List the agents that a live grant lets read a secret";
    "secret.reveal": SecretReveal -> Material, In(SecretsReadMaterial), "Read one value as an operator";
    "secret.fetch": SecretFetch -> Fetched, In(SecretsFetch), "Read values under a grant, or ask for one";

    "broker.request": BrokerRequest -> Brokered, In(SecretsFetch), "Ask for a route, task or SSH key, or check on that; nothing is used";
    "route.put": RoutePut -> RouteInfo, In(RoutesWrite), "Create or replace a route; a change revokes its grants";
    "route.list": RouteList -> Page<RouteInfo>, In(SecretsList), "List the routes of the credential proxy";
    "route.delete": RouteDelete -> Done, In(RoutesWrite), "Delete a route and revoke its grants";
    "route.open": RouteOpen -> OpenRoute, In(SecretsFetch), "Get a base URL and a placeholder key that last as long as this connection";
    "ssh.generate": SshGenerate -> SshKeyInfo, In(SecretsWrite), "Make an SSH key that never leaves the vault";
    "ssh.import": SshImport -> SshKeyInfo, In(SecretsWrite), "Store an OpenSSH private key as broker-only";
    "ssh.list": SshList -> Page<SshKeyInfo>, In(SecretsInspect), "List SSH keys with their public halves";
    "ssh.open": SshOpen -> SshIdentity, In(SecretsFetch), "Get the public half of a granted SSH key, or ask for a grant";
    "ssh.sign": SshSign -> SshSigned, In(SecretsFetch), "Sign an SSH login or a commit under a grant";
    "task.list": TaskList -> Page<TaskInfo>, In(SecretsList), "List the commands that the config file pins";
    "task.run": TaskRun -> TaskEnding, In(SecretsFetch), "Run a pinned command under a grant; its masked output comes as events";

    "honey.create": HoneyCreate -> Bait, In(SecretsWrite), "Make a convincing decoy, and return its value";
    "honey.list": HoneyList -> Page<DecoyInfo>, In(SecretsInspect), "List planted keys and decoy secrets";
    "honey.remove": HoneyRemove -> Done, In(SecretsWrite), "Retire a planted key";

    "agent.add": AgentAdd -> AgentInfo, In(AgentsWrite), "Register an agent's public key";
    "agent.list": AgentList -> Page<AgentInfo>, In(AgentsRead), "List agents";
    "agent.suspend": AgentSuspend -> AgentInfo, In(AgentsWrite), "Stop an agent until it is released";
    "agent.release": AgentRelease -> AgentInfo, In(AgentsWrite), "Let a suspended agent log in again";
    "agent.replace_key": AgentReplaceKey -> AgentInfo, In(AgentsWrite), "Replace an agent's key and end its logins";
    "agent.remove": AgentRemove -> Done, In(AgentsWrite), "Remove an agent and revoke its grants";

    "enroll.start": EnrollStart -> EnrolmentCodes, Credential, "Ask to enrol a key, and get the code to show an operator";
    "enroll.poll": EnrollPoll -> Enrolled, Credential, "Ask whether an operator has answered an enrolment";
    "enroll.get": EnrollGet -> PendingEnrolment, In(AgentsWrite), "Show who is asking with a code";
    "enroll.approve": EnrollApprove -> DeviceInfo, In(AgentsWrite), "Bind a code's key to a new agent";
    "enroll.deny": EnrollDeny -> Done, In(AgentsWrite), "Refuse an enrolment";
    "device.list": DeviceList -> Page<DeviceInfo>, In(AgentsRead), "List enrolled devices";
    "device.revoke": DeviceRevoke -> DeviceInfo, In(AgentsWrite), "Revoke a device and remove its agent";

    "binary.add": BinaryAdd -> BinaryInfo, In(AgentsWrite), "Allow an executable; the first turns the allowlist on";
    "binary.update": BinaryUpdate -> BinaryInfo, In(AgentsWrite), "Disable, enable or relabel an allowed executable";
    "binary.remove": BinaryRemove -> Allowlist, In(AgentsWrite), "Take an executable off the allowlist; the last turns it off";
    "binary.list": BinaryList -> Page<BinaryInfo>, In(AgentsRead), "List the executables that agents may run";
    "connection.list": ConnectionList -> Page<ConnectionInfo>, In(AgentsRead), "List connections with their executables, newest first";

    "policy.put": PolicyPut -> Policy, In(PoliciesWrite), "Create or replace a policy";
    "policy.list": PolicyList -> Page<Policy>, In(PoliciesRead), "List policies";
    "policy.delete": PolicyDelete -> Done, In(PoliciesWrite), "Delete a policy";
    "policy.check": PolicyCheck -> Explanation, In(PoliciesRead), "Say whether an agent may ask for a path, and by which rule";

    "grant.list": GrantList -> Page<GrantInfo>, In(GrantsRead), "List grants, newest first";
    "grant.get": GrantGet -> GrantDetail, In(GrantsRead), "Show a grant with its caller and the state of each path";
    "grant.approve": GrantApprove -> GrantInfo, In(GrantsApprove), "Approve all or some of a pending grant's paths";
    "grant.deny": GrantDeny -> GrantInfo, In(GrantsApprove), "Deny a pending grant";
    "grant.revoke": GrantRevoke -> GrantInfo, In(GrantsApprove), "Revoke all or some of an approved grant's paths";

    "alarm.list": AlarmList -> Page<AlarmInfo>, In(AlarmsRead), "List alarms, newest first";
    "alarm.get": AlarmGet -> AlarmDetail, In(AlarmsRead), "Show an alarm with the secrets that its agent has read";
    "alarm.acknowledge": AlarmAcknowledge -> AlarmInfo, In(AlarmsWrite), "Close an alarm, with a note";

    "channel.add": ChannelAdd -> ChannelInfo, In(ChannelsWrite), "Add a channel that events are sent to";
    "channel.list": ChannelList -> Page<ChannelInfo>, In(ChannelsRead), "List channels with their last delivery and error; never their settings";
    "channel.test": ChannelTest -> Tested, In(ChannelsWrite), "Send a test message, and report how it went";
    "channel.remove": ChannelRemove -> Done, In(ChannelsWrite), "Remove a channel, with what waits for it";

    "audit.query": AuditQuery -> Page<AuditRow>, In(AuditRead), "Search the audit log, newest first";
    "audit.summary": AuditSummary -> Activity, In(AuditRead), "Count recent reads and refusals, and report the chain's health";
    "audit.verify": AuditVerify -> Verdict, Vault(AuditRead), "Check every row of the audit chain";
    "audit.public_key": AuditPublicKey -> SigningKey, In(AuditRead), "Give the key that checks checkpoints and exports";
    "audit.checkpoint": AuditCheckpoint -> crate::checkpoint::Checkpoint, Vault(AuditRead), "Sign a checkpoint now, and anchor it";
    "audit.compare": AuditCompare -> Comparison, Vault(AuditRead), "Hold the log against anchored checkpoints, to expose a rollback";
    "audit.export": AuditExport -> ExportStart, In(AuditRead), "Record an export, and sign a checkpoint for one that is whole";
    "audit.chain": AuditChain -> Page<ChainRow>, Vault(AuditRead), "List rows with their hashes, oldest first";
}
