//! The table of methods. The gate, the dispatcher, the rate limiter, the client and the OpenRPC and
//! OpenAPI documents all come from it. A row that leaves out a column does not compile.

/// Passes every row of the table to the macro `$consumer`. The columns are:
///
/// `"name": Parameters -> Result, Access, Exposure, RateLimit, SecondFactor, "summary";`
#[macro_export]
macro_rules! method_table {
    ($consumer:ident) => {
        $consumer! {
            "rpc.discover": RpcDiscover -> serde_json::Value, Anyone, Remote, Unlimited, Never, "Describe every method as an OpenRPC document";
            "sys.status": SysStatus -> Status, Anyone, Remote, Unlimited, Never, "Report whether the vault is initialised and sealed";
            "sys.watch": SysWatch -> Status, Anyone, Remote, Unlimited, Never, "Report the status, then send a `status` event at each change";
            "sys.health": SysHealth -> Health, Anyone, Local, Unlimited, Never, "Check the daemon's files, memory, disk and backups";
            "sys.metrics": SysMetrics -> Metrics, In(MetricsRead), Remote, Unlimited, Never, "Report figures for monitoring";
            "sys.init": SysInit -> Shares, DaemonUid, Local, Unlimited, Never, "Create the vault and its first owner; the shares are returned once";
            "sys.unseal": SysUnseal -> Status, Anyone, Remote, Shares, Never, "Give one share";
            "sys.unseal_passphrase": SysUnsealPassphrase -> Status, Anyone, Local, Passphrases, Never, "Open the vault with its passphrase";
            "sys.reset_unseal": SysResetUnseal -> Status, DaemonUid, Local, Unlimited, Never, "Forget the shares given so far";
            "sys.seal": SysSeal -> Status, DaemonUidOr(Scope::SysSeal), Remote, Unlimited, Never, "Wipe every key and end every login";
            "sys.reload": SysReload -> Reloaded, DaemonUidOr(Scope::SysSeal), Local, Unlimited, Never, "Read the config file again, without sealing";
            "sys.accept_rows": SysAcceptRows -> Status, Credential, Local, Recoveries, Never, "End a lockdown, with a quorum of shares, by accepting the vault's rows as they are";
            "key.rotate": KeyRotate -> Rotated, Vault(KeysRotate), Remote, Unlimited, Always, "Make a new key-encryption key and re-wrap every data key";
            "rekey.start": RekeyStart -> RekeyInfo, Vault(KeysRotate), Local, Unlimited, Always, "Propose new shares";
            "rekey.give": RekeyGive -> Status, Credential, Local, Shares, Never, "Give a current share as consent to a rekey, or a new one as proof of it";
            "rekey.deal": RekeyDeal -> Shares, Vault(KeysRotate), Local, Unlimited, Always, "Take the new shares, once; they open nothing until a quorum is given back";
            "rekey.cancel": RekeyCancel -> Status, Vault(KeysRotate), Remote, Unlimited, Never, "End the rekey that is under way, and keep the current shares";
            "share.check": ShareCheck -> ShareInfo, Anyone, Remote, Shares, Never, "Say whether a share is still good, without counting it towards an unseal";
            "share.list": ShareList -> Page<ShareInfo>, Vault(KeysRead), Remote, Unlimited, Never, "List the shares' holders, and when each share was last proved";
            "passphrase.set": PassphraseSet -> Status, Vault(KeysRotate), Local, Passphrases, Always, "Set or change the passphrase that opens the vault";
            "passphrase.remove": PassphraseRemove -> Status, Vault(KeysRotate), Local, Shares, Always, "Leave the shares as the only way to open the vault";
            "backup.create": BackupCreate -> BackupInfo, Vault(BackupsCreate), Remote, Unlimited, Never, "Take a snapshot to be read as an encrypted backup";
            "backup.read": BackupRead -> BackupPart, Vault(BackupsCreate), Remote, Unlimited, Never, "Read one part of a backup";
            "backup.finish": BackupFinish -> BackupInfo, Vault(BackupsCreate), Remote, Unlimited, Never, "Report a backup as stored, and drop its snapshot";

            "auth.login": AuthLogin -> LoggedInAs, Credential, Remote, Logins, Never, "Log in with a name and password, or with a token";
            "auth.agent": AuthAgent -> LoggedInAs, Credential, Remote, AgentLogins, Never, "Log in with an agent's signature";
            "auth.refresh": AuthRefresh -> LoggedInAs, Credential, Remote, Refreshes, Never, "Log in with a refresh token, and get a new pair of tokens";
            "auth.service": AuthService -> Issued, Credential, Remote, ServiceLogins, Never, "Mint an access token with a service's secret, and log in with it";
            "auth.revoke": AuthRevoke -> Done, Credential, Remote, Revocations, Never, "End a token by presenting it";
            "auth.recover": AuthRecover -> Done, Credential, Local, Recoveries, Never, "Replace an owner's forgotten password, with a quorum of shares";
            "auth.change_password": AuthChangePassword -> Done, LoggedIn, Remote, PasswordChanges, Never, "Change your own password, and end your other logins";
            "auth.logout": AuthLogout -> Done, LoggedIn, Remote, Unlimited, Never, "End this login and its tokens";
            "auth.whoami": AuthWhoami -> Whoami, LoggedIn, Remote, Unlimited, Never, "Report the subject, its memberships and its effective scopes";
            "sso.start": SsoStart -> SsoCodes, Anyone, Remote, NewSignOns, Never, "Get a code for a person to approve in a browser, once unsealed";
            "sso.get": SsoGet -> DeviceLoginRequest, LoggedIn, Remote, UserCodes, Never, "Show the device that is waiting with a code";
            "sso.approve": SsoApprove -> Done, LoggedIn, Remote, UserCodes, Always, "Let that device log in as your account";
            "sso.deny": SsoDeny -> Done, LoggedIn, Remote, UserCodes, Never, "Refuse that device";
            "sso.list": SsoList -> Page<PersonInfo>, In(OperatorsRead), Remote, Unlimited, Never, "List the people who have signed on through an issuer, with their devices";
            "sso.disable": SsoDisable -> PersonInfo, In(OperatorsWrite), Remote, Unlimited, Never, "End such a person's logins, and refuse them new ones";
            "sso.enable": SsoEnable -> PersonInfo, In(OperatorsWrite), Remote, Unlimited, Always, "Let them sign on again";
            "sso.poll": SsoPoll -> LoggedInAs, Credential, Remote, DevicePolls, Never, "Log in, once the code has been approved";
            "events.subscribe": EventsSubscribe -> Done, LoggedIn, Remote, Unlimited, Never, "Send the events that this login may see";

            "auth.step_up": AuthStepUp -> SteppedUp, LoggedIn, Remote, FactorProofs, Never, "Prove a second factor, for this connection and five minutes";
            "factor.add": FactorAdd -> NewFactor, LoggedIn, Remote, PasswordChanges, Always, "Begin to enrol a second factor; it is in force once confirmed";
            "factor.confirm": FactorConfirm -> RecoveryCodes, LoggedIn, Remote, FactorProofs, Never, "Put a new factor in force by proving it, and get recovery codes";
            "factor.list": FactorList -> Page<FactorInfo>, LoggedIn, Remote, Unlimited, Never, "List your own second factors";
            "factor.remove": FactorRemove -> Done, LoggedIn, Remote, Unlimited, Always, "Remove one of your own second factors";

            "operator.add": OperatorAdd -> OperatorInfo, In(OperatorsWrite), Remote, Unlimited, Always, "Create an account with one role";
            "operator.list": OperatorList -> Page<OperatorInfo>, In(OperatorsRead), Remote, Unlimited, Never, "List the operators who have a role here";
            "operator.set_role": OperatorSetRole -> OperatorInfo, In(OperatorsWrite), Remote, Unlimited, IfWidening, "Give, change or take away a role";
            "operator.pin": OperatorPin -> OperatorInfo, In(OperatorsWrite), Remote, Unlimited, Always, "Pin an account to a uid, or unpin it";
            "operator.disable": OperatorDisable -> OperatorInfo, In(OperatorsWrite), Remote, Unlimited, Never, "Stop an account, its logins and its API keys";
            "operator.enable": OperatorEnable -> OperatorInfo, In(OperatorsWrite), Remote, Unlimited, Always, "Let a disabled account log in again";
            "operator.reset_password": OperatorResetPassword -> OperatorInfo, In(OperatorsWrite), Remote, Unlimited, Always, "Set another operator's password, and end their logins";
            "operator.reset_factors": OperatorResetFactors -> OperatorInfo, In(OperatorsWrite), Remote, Unlimited, Always, "Remove another operator's second factors, and end their logins";
            "operator.remove": OperatorRemove -> Done, In(OperatorsWrite), Remote, Unlimited, Always, "Remove an account and revoke its tokens";

            "token.create": TokenCreate -> Issued, In(TokensWrite), Remote, NewTokens, Always, "Make an API key; it is shown once";
            "token.list": TokenList -> Page<TokenInfo>, In(TokensRead), Remote, Unlimited, Never, "List tokens, newest first; never their secrets";
            "token.revoke": TokenRevoke -> TokenInfo, In(TokensWrite), Remote, Unlimited, Never, "Revoke a token of any kind";
            "token.introspect": TokenIntrospect -> Introspection, In(TokensRead), Remote, Unlimited, Never, "Say whether a token stands, and what it holds";
            "service.add": ServiceAdd -> Issued, In(TokensWrite), Remote, Unlimited, Always, "Create a service principal; its secret is shown once";
            "service.list": ServiceList -> Page<ServiceInfo>, In(TokensRead), Remote, Unlimited, Never, "List service principals";
            "service.rotate": ServiceRotate -> Issued, In(TokensWrite), Remote, Unlimited, Always, "Give a service a new secret; the earlier ones end after an overlap";
            "service.remove": ServiceRemove -> Done, In(TokensWrite), Remote, Unlimited, Never, "Remove a service and revoke its tokens";
            "project.discover": ProjectDiscover -> Issued, In(SecretsFetch), Remote, NewTokens, Never, "Mint a token for granted paths, or ask for a grant";
            "project.revoke": ProjectRevoke -> Revoked, In(GrantsApprove), Remote, Unlimited, Never, "Revoke a project's grants and tokens";
            "jwt.keys": JwtKeys -> Jwks, Anyone, Remote, Unlimited, Never, "Give the public keys that verify JWTs, as a JWKS";
            "jwt.rotate": JwtRotate -> Jwks, Vault(KeysRotate), Remote, Unlimited, Always, "Sign JWTs with new keys; the earlier ones stay published while they are needed";

            "namespace.create": NamespaceCreate -> NamespaceInfo, Vault(NamespacesCreate), Remote, Unlimited, Always, "Create a namespace";
            "namespace.remove": NamespaceRemove -> Done, Vault(NamespacesCreate), Remote, Unlimited, Always, "Remove a namespace that holds no secret, with all else in it but its audit rows";
            "config.export": ConfigExport -> Setup, LoggedIn, Remote, Unlimited, Never, "Describe the set-up of the namespaces that you may read";
            "config.diff": ConfigDiff -> SetupChanges, LoggedIn, Remote, Unlimited, Never, "List what applying a set-up would change";
            "config.apply": ConfigApply -> SetupChanges, LoggedIn, Remote, Unlimited, IfWidening, "Make those changes in one transaction, each under its own method's scope";
            "namespace.list": NamespaceList -> Page<NamespaceInfo>, LoggedIn, Remote, Unlimited, Never, "List the namespaces that this login belongs to";
            "namespace.configure": NamespaceConfigure -> NamespaceInfo, In(NamespacesConfigure), Remote, Unlimited, Always, "Change a namespace's settings";
            "namespace.configure_grants": NamespaceConfigureGrants -> NamespaceInfo, In(NamespacesConfigure), Remote, Unlimited, Always, "Change how long a namespace's grants last, and whether its approvers need a factor";

            "secret.put": SecretPut -> Versioned, In(SecretsWrite), Remote, Unlimited, IfWidening, "Store a value as a new version";
            "secret.generate": SecretGenerate -> Versioned, In(SecretsWrite), Remote, Unlimited, IfWidening, "Store a random value, and return none of it";
            "secret.set_max_age": SecretSetMaxAge -> SecretEntry, In(SecretsWrite), Remote, Unlimited, Never, "Set or remove the age at which a secret is due to be replaced";
            "secret.set_sensitive": SecretSetSensitive -> SecretEntry, In(SecretsWrite), Remote, Unlimited, IfWidening, "Say whether a secret's value is masked in output";
            "secret.import": SecretImport -> Imported, In(SecretsWrite), Remote, Unlimited, IfWidening, "Store many values, all or nothing";
            "secret.update": SecretUpdate -> SecretEntry, In(SecretsWrite), Remote, Unlimited, IfWidening, "Change a secret's description, or mark it as a decoy or as broker-only";
            "secret.rollback": SecretRollback -> Versioned, In(SecretsWrite), Remote, Unlimited, Always, "Store an old version's value as a new version";
            "secret.delete": SecretDelete -> Done, In(SecretsWrite), Remote, Unlimited, IfWidening, "Destroy a secret and all its versions";
            "secret.list": SecretList -> Page<SecretEntry>, In(SecretsList), Remote, Unlimited, Never, "List paths; never values";
            "secret.history": SecretHistory -> Page<VersionInfo>, In(SecretsInspect), Remote, Unlimited, Never, "List a secret's versions, newest first";
            "secret.readers": SecretReaders -> Page<Reader>, In(GrantsRead), Remote, Unlimited, Never, "List the agents that a live grant lets read a secret";
            "secret.dependents": SecretDependents -> Dependents, In(GrantsRead), Remote, Unlimited, Never, "List the routes, tasks and live grants that depend on a secret";
            "secret.reveal": SecretReveal -> Material, In(SecretsReadMaterial), Remote, Unlimited, Always, "Read one value as an operator";
            "secret.fetch": SecretFetch -> Fetched, In(SecretsFetch), Remote, Unlimited, Never, "Read values under a grant, or ask for one";

            "broker.request": BrokerRequest -> Brokered, In(SecretsFetch), Remote, Unlimited, Never, "Ask for a route, task or SSH key, or check on that; nothing is used";
            "route.put": RoutePut -> RouteInfo, In(RoutesWrite), Remote, Unlimited, Always, "Create or replace a route; a change revokes its grants";
            "route.define": RouteDefine -> RouteInfo, In(RoutesWrite), Remote, Unlimited, Always, "As `route.put`, with options such as a role, rules for git or a budget";
            "route.list": RouteList -> Page<RouteInfo>, In(SecretsList), Remote, Unlimited, Never, "List the routes of the credential proxy";
            "route.delete": RouteDelete -> Done, In(RoutesWrite), Remote, Unlimited, Always, "Delete a route and revoke its grants";
            "route.open": RouteOpen -> OpenRoute, In(SecretsFetch), Local, Unlimited, Never, "Get a base URL and a placeholder key that last as long as this connection";
            "run.open": RunOpen -> OpenRun, In(SecretsFetch), Local, Unlimited, Never, "Open a run's routes, hosts and SSH keys for as long as this connection lasts";
            "run.join": RunJoin -> Done, In(SecretsFetch), Local, Unlimited, Never, "Limit this connection, for good, to what a sandboxed command may call";
            "run.sign": RunSign -> SshSigned, In(SecretsFetch), Local, Unlimited, Never, "Sign a commit, or a login to one of the hosts that the key's grant names";
            "run.list": RunList -> Page<RunInfo>, In(GrantsRead), Remote, Unlimited, Never, "List the live runs, with the hosts that each has tried to reach";
            "run.end": RunEnd -> RunInfo, In(GrantsApprove), Remote, Unlimited, Never, "End a run, and stop its command";
            "ssh.generate": SshGenerate -> SshKeyInfo, In(SecretsWrite), Remote, Unlimited, Always, "Make an SSH key that never leaves the vault";
            "ssh.import": SshImport -> SshKeyInfo, In(SecretsWrite), Remote, Unlimited, Always, "Store an OpenSSH private key as broker-only";
            "ssh.list": SshList -> Page<SshKeyInfo>, In(SecretsInspect), Remote, Unlimited, Never, "List SSH keys with their public halves";
            "ssh.open": SshOpen -> SshIdentity, In(SecretsFetch), Remote, Unlimited, Never, "Get the public half of a granted SSH key, or ask for a grant";
            "ssh.sign": SshSign -> SshSigned, In(SecretsFetch), Remote, Unlimited, Never, "Sign an SSH login or a commit under a grant";
            "task.list": TaskList -> Page<TaskInfo>, In(SecretsList), Remote, Unlimited, Never, "List the commands that the config file pins";
            "task.run": TaskRun -> TaskEnding, In(SecretsFetch), Remote, Unlimited, Never, "Run a pinned command under a grant; its masked output comes as events";

            "honey.create": HoneyCreate -> Bait, In(SecretsWrite), Remote, Unlimited, Never, "Make a convincing decoy, and return its value";
            "honey.list": HoneyList -> Page<DecoyInfo>, In(SecretsInspect), Remote, Unlimited, Never, "List planted keys and decoy secrets";
            "honey.remove": HoneyRemove -> Done, In(SecretsWrite), Remote, Unlimited, Always, "Retire a planted key";

            "agent.add": AgentAdd -> AgentInfo, In(AgentsWrite), Remote, Unlimited, Always, "Register an agent's public key";
            "agent.list": AgentList -> Page<AgentInfo>, In(AgentsRead), Remote, Unlimited, Never, "List agents";
            "agent.suspend": AgentSuspend -> AgentInfo, In(AgentsWrite), Remote, Unlimited, Never, "Stop an agent until it is released";
            "agent.release": AgentRelease -> AgentInfo, In(AgentsWrite), Remote, Unlimited, Always, "Let a suspended agent log in again";
            "agent.replace_key": AgentReplaceKey -> AgentInfo, In(AgentsWrite), Remote, Unlimited, Always, "Replace an agent's key and end its logins";
            "agent.remove": AgentRemove -> Done, In(AgentsWrite), Remote, Unlimited, Never, "Remove an agent and revoke its grants";

            "enroll.start": EnrollStart -> EnrolmentCodes, Credential, Remote, NewEnrolments, Never, "Ask to enrol a key, and get the code to show an operator";
            "enroll.poll": EnrollPoll -> Enrolled, Credential, Remote, DevicePolls, Never, "Ask whether an operator has answered an enrolment";
            "enroll.get": EnrollGet -> PendingEnrolment, In(AgentsWrite), Remote, UserCodes, Never, "Show who is asking with a code";
            "enroll.approve": EnrollApprove -> DeviceInfo, In(AgentsWrite), Remote, UserCodes, Always, "Bind a code's key to a new agent";
            "enroll.deny": EnrollDeny -> Done, In(AgentsWrite), Remote, UserCodes, Never, "Refuse an enrolment";
            "device.list": DeviceList -> Page<DeviceInfo>, In(AgentsRead), Remote, Unlimited, Never, "List enrolled devices";
            "device.revoke": DeviceRevoke -> DeviceInfo, In(AgentsWrite), Remote, Unlimited, Never, "Revoke a device and remove its agent";

            "binary.add": BinaryAdd -> BinaryInfo, In(AgentsWrite), Remote, Unlimited, Always, "Allow an executable; the first turns the allowlist on";
            "binary.update": BinaryUpdate -> BinaryInfo, In(AgentsWrite), Remote, Unlimited, IfWidening, "Disable, enable or relabel an allowed executable";
            "binary.remove": BinaryRemove -> Allowlist, In(AgentsWrite), Remote, Unlimited, Always, "Take an executable off the allowlist; the last turns it off";
            "binary.list": BinaryList -> Page<BinaryInfo>, In(AgentsRead), Remote, Unlimited, Never, "List the executables that agents may run";
            "connection.list": ConnectionList -> Page<ConnectionInfo>, In(AgentsRead), Remote, Unlimited, Never, "List connections with their executables, newest first";

            "policy.put": PolicyPut -> Policy, In(PoliciesWrite), Remote, Unlimited, Always, "Create or replace a policy";
            "policy.list": PolicyList -> Page<Policy>, In(PoliciesRead), Remote, Unlimited, Never, "List policies";
            "policy.delete": PolicyDelete -> Done, In(PoliciesWrite), Remote, Unlimited, Always, "Delete a policy";
            "policy.check": PolicyCheck -> Explanation, In(PoliciesRead), Remote, Unlimited, Never, "Say whether an agent may ask for a path, and by which rule";

            "grant.list": GrantList -> Page<GrantInfo>, In(GrantsRead), Remote, Unlimited, Never, "List grants, newest first";
            "grant.get": GrantGet -> GrantDetail, In(GrantsRead), Remote, Unlimited, Never, "Show a grant with its caller and the state of each path";
            "grant.approve": GrantApprove -> GrantInfo, In(GrantsApprove), Remote, Unlimited, Approval, "Approve all or some of a pending grant's paths";
            "grant.deny": GrantDeny -> GrantInfo, In(GrantsApprove), Remote, Unlimited, Never, "Deny a pending grant";
            "grant.revoke": GrantRevoke -> GrantInfo, In(GrantsApprove), Remote, Unlimited, Never, "Revoke all or some of an approved grant's paths";
            "grant.create": GrantCreate -> GrantInfo, In(GrantsApprove), Remote, Unlimited, Approval, "Approve a grant before its agent asks";
            "grant.extend": GrantExtend -> GrantInfo, In(GrantsApprove), Remote, Unlimited, Approval, "Give a live grant a new end, counted from now";

            "request.create": RequestCreate -> Covered, In(SecretsFetch), Remote, Unlimited, Never, "Ask for secrets, routes, tasks and SSH keys in one request; nothing is used";
            "request.list": RequestList -> Page<RequestInfo>, In(GrantsRead), Remote, Unlimited, Never, "List the requests that wait, or the grants that are active, end soon or go unused";
            "request.approve": RequestApprove -> Answered, In(GrantsApprove), Remote, Unlimited, Approval, "Approve whole requests, or some of their items";
            "request.deny": RequestDeny -> Answered, In(GrantsApprove), Remote, Unlimited, Never, "Deny whole requests";

            "alarm.list": AlarmList -> Page<AlarmInfo>, In(AlarmsRead), Remote, Unlimited, Never, "List alarms, newest first";
            "alarm.get": AlarmGet -> AlarmDetail, In(AlarmsRead), Remote, Unlimited, Never, "Show an alarm with the secrets that its agent has read";
            "alarm.acknowledge": AlarmAcknowledge -> AlarmInfo, In(AlarmsWrite), Remote, Unlimited, Never, "Close an alarm, with a note";

            "channel.add": ChannelAdd -> ChannelInfo, In(ChannelsWrite), Remote, Unlimited, Always, "Add a channel that events are sent to";
            "channel.list": ChannelList -> Page<ChannelInfo>, In(ChannelsRead), Remote, Unlimited, Never, "List channels with their last delivery and error; never their settings";
            "channel.test": ChannelTest -> Tested, In(ChannelsWrite), Remote, Unlimited, Never, "Send a test message, and report how it went";
            "channel.remove": ChannelRemove -> Done, In(ChannelsWrite), Remote, Unlimited, Always, "Remove a channel, with what waits for it";

            "audit.search": AuditSearch -> Page<AuditRow>, In(AuditRead), Remote, Unlimited, Never, "As `audit.query`, with free text, and refusing a filter that is not understood";
            "audit.query": AuditQuery -> Page<AuditRow>, In(AuditRead), Remote, Unlimited, Never, "Search the audit log, newest first";
            "audit.summary": AuditSummary -> Activity, In(AuditRead), Remote, Unlimited, Never, "Count recent reads and refusals, and report the chain's health";
            "audit.verify": AuditVerify -> Verdict, Vault(AuditRead), Remote, Unlimited, Never, "Check every row of the audit chain";
            "audit.public_key": AuditPublicKey -> SigningKey, In(AuditRead), Remote, Unlimited, Never, "Give the key that checks checkpoints and exports";
            "audit.checkpoint": AuditCheckpoint -> Checkpoint, Vault(AuditRead), Remote, Unlimited, Never, "Sign a checkpoint now, and anchor it";
            "audit.compare": AuditCompare -> Comparison, Vault(AuditRead), Remote, Unlimited, Never, "Hold the log against anchored checkpoints, to expose a rollback";
            "audit.export": AuditExport -> ExportStart, In(AuditRead), Remote, Unlimited, Never, "Record an export, and sign a checkpoint for one that is whole";
            "audit.chain": AuditChain -> Page<ChainRow>, Vault(AuditRead), Remote, Unlimited, Never, "List rows with their hashes, oldest first";
        }
    };
}
