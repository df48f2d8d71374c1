//! The table of methods. The gate, the dispatcher, the rate limiter, the client and the OpenRPC and
//! OpenAPI documents all come from it. A row that leaves out a column does not compile.

/// Passes every row of the table to the macro `$consumer`. The columns are:
///
/// `"name": Parameters -> Result, Access, Exposure, RateLimit, "summary";`
#[macro_export]
macro_rules! method_table {
    ($consumer:ident) => {
        $consumer! {
            "rpc.discover": RpcDiscover -> serde_json::Value, Anyone, Remote, Unlimited, "Describe every method as an OpenRPC document";
            "sys.status": SysStatus -> Status, Anyone, Remote, Unlimited, "Report whether the vault is initialised and sealed";
            "sys.watch": SysWatch -> Status, Anyone, Remote, Unlimited, "Report the status, then send a `status` event at each change";
            "sys.health": SysHealth -> Health, Anyone, Local, Unlimited, "Check the daemon's files, memory, disk and backups";
            "sys.metrics": SysMetrics -> Metrics, In(MetricsRead), Remote, Unlimited, "Report figures for monitoring";
            "sys.init": SysInit -> Shares, DaemonUid, Local, Unlimited, "Create the vault and its first owner; the shares are returned once";
            "sys.unseal": SysUnseal -> Status, Anyone, Remote, Shares, "Give one share";
            "sys.unseal_passphrase": SysUnsealPassphrase -> Status, Anyone, Local, Passphrases, "Open the vault with its passphrase";
            "sys.reset_unseal": SysResetUnseal -> Status, DaemonUid, Local, Unlimited, "Forget the shares given so far";
            "sys.seal": SysSeal -> Status, DaemonUidOr(Scope::SysSeal), Remote, Unlimited, "Wipe every key and end every login";
            "key.rotate": KeyRotate -> Rotated, Vault(KeysRotate), Remote, Unlimited, "Make a new key-encryption key and re-wrap every data key";
            "rekey.start": RekeyStart -> RekeyInfo, Vault(KeysRotate), Local, Unlimited, "Propose new shares";
            "rekey.give": RekeyGive -> Status, Credential, Local, Shares, "Give a current share as consent to a rekey, or a new one as proof of it";
            "rekey.deal": RekeyDeal -> Shares, Vault(KeysRotate), Local, Unlimited, "Take the new shares, once; they open nothing until a quorum is given back";
            "rekey.cancel": RekeyCancel -> Status, Vault(KeysRotate), Remote, Unlimited, "End the rekey that is under way, and keep the current shares";
            "share.check": ShareCheck -> ShareInfo, Anyone, Remote, Shares, "Say whether a share is still good, without counting it towards an unseal";
            "share.list": ShareList -> Page<ShareInfo>, Vault(KeysRead), Remote, Unlimited, "List the shares' holders, and when each share was last proved";
            "passphrase.set": PassphraseSet -> Status, Vault(KeysRotate), Local, Passphrases, "Set or change the passphrase that opens the vault";
            "passphrase.remove": PassphraseRemove -> Status, Vault(KeysRotate), Local, Shares, "Leave the shares as the only way to open the vault";
            "backup.create": BackupCreate -> BackupInfo, Vault(BackupsCreate), Remote, Unlimited, "Take a snapshot to be read as an encrypted backup";
            "backup.read": BackupRead -> BackupPart, Vault(BackupsCreate), Remote, Unlimited, "Read one part of a backup";
            "backup.finish": BackupFinish -> BackupInfo, Vault(BackupsCreate), Remote, Unlimited, "Report a backup as stored, and drop its snapshot";

            "auth.login": AuthLogin -> LoggedInAs, Credential, Remote, Logins, "Log in with a name and password, or with a token";
            "auth.agent": AuthAgent -> LoggedInAs, Credential, Remote, AgentLogins, "Log in with an agent's signature";
            "auth.refresh": AuthRefresh -> LoggedInAs, Credential, Remote, Refreshes, "Log in with a refresh token, and get a new pair of tokens";
            "auth.service": AuthService -> Issued, Credential, Remote, ServiceLogins, "Mint an access token with a service's secret, and log in with it";
            "auth.revoke": AuthRevoke -> Done, Credential, Remote, Revocations, "End a token by presenting it";
            "auth.recover": AuthRecover -> Done, Credential, Local, Recoveries, "Replace an owner's forgotten password, with a quorum of shares";
            "auth.change_password": AuthChangePassword -> Done, LoggedIn, Remote, PasswordChanges, "Change your own password, and end your other logins";
            "auth.logout": AuthLogout -> Done, LoggedIn, Remote, Unlimited, "End this login and its tokens";
            "auth.whoami": AuthWhoami -> Whoami, LoggedIn, Remote, Unlimited, "Report the subject, its memberships and its effective scopes";
            "sso.start": SsoStart -> SsoCodes, Anyone, Remote, NewSignOns, "Get a code for a person to approve in a browser, once unsealed";
            "sso.poll": SsoPoll -> LoggedInAs, Credential, Remote, DevicePolls, "Log in, once the code has been approved";
            "events.subscribe": EventsSubscribe -> Done, LoggedIn, Remote, Unlimited, "Send the events that this login may see";

            "operator.add": OperatorAdd -> OperatorInfo, In(OperatorsWrite), Remote, Unlimited, "Create an account with one role";
            "operator.list": OperatorList -> Page<OperatorInfo>, In(OperatorsRead), Remote, Unlimited, "List the operators who have a role here";
            "operator.set_role": OperatorSetRole -> OperatorInfo, In(OperatorsWrite), Remote, Unlimited, "Give, change or take away a role";
            "operator.pin": OperatorPin -> OperatorInfo, In(OperatorsWrite), Remote, Unlimited, "Pin an account to a uid, or unpin it";
            "operator.disable": OperatorDisable -> OperatorInfo, In(OperatorsWrite), Remote, Unlimited, "Stop an account, its logins and its API keys";
            "operator.enable": OperatorEnable -> OperatorInfo, In(OperatorsWrite), Remote, Unlimited, "Let a disabled account log in again";
            "operator.reset_password": OperatorResetPassword -> OperatorInfo, In(OperatorsWrite), Remote, Unlimited, "Set another operator's password, and end their logins";
            "operator.remove": OperatorRemove -> Done, In(OperatorsWrite), Remote, Unlimited, "Remove an account and revoke its tokens";

            "token.create": TokenCreate -> Issued, In(TokensWrite), Remote, NewTokens, "Make an API key; it is shown once";
            "token.list": TokenList -> Page<TokenInfo>, In(TokensRead), Remote, Unlimited, "List tokens, newest first; never their secrets";
            "token.revoke": TokenRevoke -> TokenInfo, In(TokensWrite), Remote, Unlimited, "Revoke a token of any kind";
            "token.introspect": TokenIntrospect -> Introspection, In(TokensRead), Remote, Unlimited, "Say whether a token stands, and what it holds";
            "service.add": ServiceAdd -> Issued, In(TokensWrite), Remote, Unlimited, "Create a service principal; its secret is shown once";
            "service.list": ServiceList -> Page<ServiceInfo>, In(TokensRead), Remote, Unlimited, "List service principals";
            "service.rotate": ServiceRotate -> Issued, In(TokensWrite), Remote, Unlimited, "Give a service a new secret; the earlier ones end after an overlap";
            "service.remove": ServiceRemove -> Done, In(TokensWrite), Remote, Unlimited, "Remove a service and revoke its tokens";
            "project.discover": ProjectDiscover -> Issued, In(SecretsFetch), Remote, NewTokens, "Mint a token for granted paths, or ask for a grant";
            "project.revoke": ProjectRevoke -> Revoked, In(GrantsApprove), Remote, Unlimited, "Revoke a project's grants and tokens";
            "jwt.keys": JwtKeys -> Jwks, Anyone, Remote, Unlimited, "Give the public keys that verify JWTs, as a JWKS, once unsealed";
            "jwt.rotate": JwtRotate -> Jwks, Vault(KeysRotate), Remote, Unlimited, "Sign JWTs with new keys; the earlier ones stay published while they are needed";

            "namespace.create": NamespaceCreate -> NamespaceInfo, Vault(NamespacesCreate), Remote, Unlimited, "Create a namespace";
            "namespace.list": NamespaceList -> Page<NamespaceInfo>, LoggedIn, Remote, Unlimited, "List the namespaces that this login belongs to";
            "namespace.configure": NamespaceConfigure -> NamespaceInfo, In(NamespacesConfigure), Remote, Unlimited, "Change a namespace's settings";

            "secret.put": SecretPut -> Versioned, In(SecretsWrite), Remote, Unlimited, "Store a value as a new version";
            "secret.import": SecretImport -> Imported, In(SecretsWrite), Remote, Unlimited, "Store many values, all or nothing";
            "secret.update": SecretUpdate -> SecretEntry, In(SecretsWrite), Remote, Unlimited, "Change a secret's description, or mark it as a decoy or as broker-only";
            "secret.rollback": SecretRollback -> Versioned, In(SecretsWrite), Remote, Unlimited, "Store an old version's value as a new version";
            "secret.delete": SecretDelete -> Done, In(SecretsWrite), Remote, Unlimited, "Destroy a secret and all its versions";
            "secret.list": SecretList -> Page<SecretEntry>, In(SecretsList), Remote, Unlimited, "List paths; never values";
            "secret.history": SecretHistory -> Page<VersionInfo>, In(SecretsInspect), Remote, Unlimited, "List a secret's versions, newest first";
            "secret.readers": SecretReaders -> Page<Reader>, In(GrantsRead), Remote, Unlimited, "List the agents that a live grant lets read a secret";
            "secret.reveal": SecretReveal -> Material, In(SecretsReadMaterial), Remote, Unlimited, "Read one value as an operator";
            "secret.fetch": SecretFetch -> Fetched, In(SecretsFetch), Remote, Unlimited, "Read values under a grant, or ask for one";

            "broker.request": BrokerRequest -> Brokered, In(SecretsFetch), Remote, Unlimited, "Ask for a route, task or SSH key, or check on that; nothing is used";
            "route.put": RoutePut -> RouteInfo, In(RoutesWrite), Remote, Unlimited, "Create or replace a route; a change revokes its grants";
            "route.list": RouteList -> Page<RouteInfo>, In(SecretsList), Remote, Unlimited, "List the routes of the credential proxy";
            "route.delete": RouteDelete -> Done, In(RoutesWrite), Remote, Unlimited, "Delete a route and revoke its grants";
            "route.open": RouteOpen -> OpenRoute, In(SecretsFetch), Local, Unlimited, "Get a base URL and a placeholder key that last as long as this connection";
            "ssh.generate": SshGenerate -> SshKeyInfo, In(SecretsWrite), Remote, Unlimited, "Make an SSH key that never leaves the vault";
            "ssh.import": SshImport -> SshKeyInfo, In(SecretsWrite), Remote, Unlimited, "Store an OpenSSH private key as broker-only";
            "ssh.list": SshList -> Page<SshKeyInfo>, In(SecretsInspect), Remote, Unlimited, "List SSH keys with their public halves";
            "ssh.open": SshOpen -> SshIdentity, In(SecretsFetch), Remote, Unlimited, "Get the public half of a granted SSH key, or ask for a grant";
            "ssh.sign": SshSign -> SshSigned, In(SecretsFetch), Remote, Unlimited, "Sign an SSH login or a commit under a grant";
            "task.list": TaskList -> Page<TaskInfo>, In(SecretsList), Remote, Unlimited, "List the commands that the config file pins";
            "task.run": TaskRun -> TaskEnding, In(SecretsFetch), Remote, Unlimited, "Run a pinned command under a grant; its masked output comes as events";

            "honey.create": HoneyCreate -> Bait, In(SecretsWrite), Remote, Unlimited, "Make a convincing decoy, and return its value";
            "honey.list": HoneyList -> Page<DecoyInfo>, In(SecretsInspect), Remote, Unlimited, "List planted keys and decoy secrets";
            "honey.remove": HoneyRemove -> Done, In(SecretsWrite), Remote, Unlimited, "Retire a planted key";

            "agent.add": AgentAdd -> AgentInfo, In(AgentsWrite), Remote, Unlimited, "Register an agent's public key";
            "agent.list": AgentList -> Page<AgentInfo>, In(AgentsRead), Remote, Unlimited, "List agents";
            "agent.suspend": AgentSuspend -> AgentInfo, In(AgentsWrite), Remote, Unlimited, "Stop an agent until it is released";
            "agent.release": AgentRelease -> AgentInfo, In(AgentsWrite), Remote, Unlimited, "Let a suspended agent log in again";
            "agent.replace_key": AgentReplaceKey -> AgentInfo, In(AgentsWrite), Remote, Unlimited, "Replace an agent's key and end its logins";
            "agent.remove": AgentRemove -> Done, In(AgentsWrite), Remote, Unlimited, "Remove an agent and revoke its grants";

            "enroll.start": EnrollStart -> EnrolmentCodes, Credential, Remote, NewEnrolments, "Ask to enrol a key, and get the code to show an operator";
            "enroll.poll": EnrollPoll -> Enrolled, Credential, Remote, DevicePolls, "Ask whether an operator has answered an enrolment";
            "enroll.get": EnrollGet -> PendingEnrolment, In(AgentsWrite), Remote, UserCodes, "Show who is asking with a code";
            "enroll.approve": EnrollApprove -> DeviceInfo, In(AgentsWrite), Remote, UserCodes, "Bind a code's key to a new agent";
            "enroll.deny": EnrollDeny -> Done, In(AgentsWrite), Remote, UserCodes, "Refuse an enrolment";
            "device.list": DeviceList -> Page<DeviceInfo>, In(AgentsRead), Remote, Unlimited, "List enrolled devices";
            "device.revoke": DeviceRevoke -> DeviceInfo, In(AgentsWrite), Remote, Unlimited, "Revoke a device and remove its agent";

            "binary.add": BinaryAdd -> BinaryInfo, In(AgentsWrite), Remote, Unlimited, "Allow an executable; the first turns the allowlist on";
            "binary.update": BinaryUpdate -> BinaryInfo, In(AgentsWrite), Remote, Unlimited, "Disable, enable or relabel an allowed executable";
            "binary.remove": BinaryRemove -> Allowlist, In(AgentsWrite), Remote, Unlimited, "Take an executable off the allowlist; the last turns it off";
            "binary.list": BinaryList -> Page<BinaryInfo>, In(AgentsRead), Remote, Unlimited, "List the executables that agents may run";
            "connection.list": ConnectionList -> Page<ConnectionInfo>, In(AgentsRead), Remote, Unlimited, "List connections with their executables, newest first";

            "policy.put": PolicyPut -> Policy, In(PoliciesWrite), Remote, Unlimited, "Create or replace a policy";
            "policy.list": PolicyList -> Page<Policy>, In(PoliciesRead), Remote, Unlimited, "List policies";
            "policy.delete": PolicyDelete -> Done, In(PoliciesWrite), Remote, Unlimited, "Delete a policy";
            "policy.check": PolicyCheck -> Explanation, In(PoliciesRead), Remote, Unlimited, "Say whether an agent may ask for a path, and by which rule";

            "grant.list": GrantList -> Page<GrantInfo>, In(GrantsRead), Remote, Unlimited, "List grants, newest first";
            "grant.get": GrantGet -> GrantDetail, In(GrantsRead), Remote, Unlimited, "Show a grant with its caller and the state of each path";
            "grant.approve": GrantApprove -> GrantInfo, In(GrantsApprove), Remote, Unlimited, "Approve all or some of a pending grant's paths";
            "grant.deny": GrantDeny -> GrantInfo, In(GrantsApprove), Remote, Unlimited, "Deny a pending grant";
            "grant.revoke": GrantRevoke -> GrantInfo, In(GrantsApprove), Remote, Unlimited, "Revoke all or some of an approved grant's paths";

            "alarm.list": AlarmList -> Page<AlarmInfo>, In(AlarmsRead), Remote, Unlimited, "List alarms, newest first";
            "alarm.get": AlarmGet -> AlarmDetail, In(AlarmsRead), Remote, Unlimited, "Show an alarm with the secrets that its agent has read";
            "alarm.acknowledge": AlarmAcknowledge -> AlarmInfo, In(AlarmsWrite), Remote, Unlimited, "Close an alarm, with a note";

            "channel.add": ChannelAdd -> ChannelInfo, In(ChannelsWrite), Remote, Unlimited, "Add a channel that events are sent to";
            "channel.list": ChannelList -> Page<ChannelInfo>, In(ChannelsRead), Remote, Unlimited, "List channels with their last delivery and error; never their settings";
            "channel.test": ChannelTest -> Tested, In(ChannelsWrite), Remote, Unlimited, "Send a test message, and report how it went";
            "channel.remove": ChannelRemove -> Done, In(ChannelsWrite), Remote, Unlimited, "Remove a channel, with what waits for it";

            "audit.query": AuditQuery -> Page<AuditRow>, In(AuditRead), Remote, Unlimited, "Search the audit log, newest first";
            "audit.summary": AuditSummary -> Activity, In(AuditRead), Remote, Unlimited, "Count recent reads and refusals, and report the chain's health";
            "audit.verify": AuditVerify -> Verdict, Vault(AuditRead), Remote, Unlimited, "Check every row of the audit chain";
            "audit.public_key": AuditPublicKey -> SigningKey, In(AuditRead), Remote, Unlimited, "Give the key that checks checkpoints and exports";
            "audit.checkpoint": AuditCheckpoint -> Checkpoint, Vault(AuditRead), Remote, Unlimited, "Sign a checkpoint now, and anchor it";
            "audit.compare": AuditCompare -> Comparison, Vault(AuditRead), Remote, Unlimited, "Hold the log against anchored checkpoints, to expose a rollback";
            "audit.export": AuditExport -> ExportStart, In(AuditRead), Remote, Unlimited, "Record an export, and sign a checkpoint for one that is whole";
            "audit.chain": AuditChain -> Page<ChainRow>, Vault(AuditRead), Remote, Unlimited, "List rows with their hashes, oldest first";
        }
    };
}
