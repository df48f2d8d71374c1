//! The sentences with which the help explains each screen.

use crate::console::context::ScreenId;

#[rustfmt::skip]
pub fn explanation(id: ScreenId) -> &'static [&'static str] {
    match id {
        ScreenId::Overview => &[
            "This screen shows what needs you: requests that wait for an answer, and open alarms. Enter goes to the most urgent.",
            "Above them are the vault's state, and the secret reads and refused calls of the last hour. \"Intact\" means that no row of the audit log has been changed or removed.",
            "The top bar lists the console's areas, and the bar below it the tabs of the current area. Press an area's digit and then Tab, or click.",
        ],
        ScreenId::Keys => &[
            "The key that opens the vault is split into shares, each held by a different person. After a restart, enough holders must enter theirs. This screen lists the holders, and when each share was last shown to work.",
            "Replace the shares (a rekey) when one is lost or a holder leaves. Rotating the encryption key is a separate step, and leaves the shares as they are. Backups are made here too.",
        ],
        ScreenId::Namespaces => &[
            "A namespace is a tenant. Each secret, agent, policy, grant and alarm belongs to one, and nothing is shared between them. The console works in one namespace at a time, which the top right corner names.",
            "A namespace's settings say whether operators may see values, how long grants last, and which paths need two approvers. The set-up of the whole vault can be exported as a file, and applied from one.",
        ],
        ScreenId::Grants => &[
            "An agent gets nothing until a person approves its request. An approved request is a grant: it lets one agent use exact paths for one project, for a limited time.",
            "Read the details first. They say whether the agent will see the values. \"What the kernel saw\" cannot be forged by the agent; \"What it claims\" can. Then press a to approve or d to deny.",
            "The list starts with the pending requests. Press v for the active grants, which you can extend or revoke.",
        ],
        ScreenId::Runs => &[
            "A run is a command that was started with `bursar run --sandbox` and has not ended. The details list each host that it has reached or been refused.",
            "A refused host waits for an answer on the Grants screen. Ending a run kills its command and keeps its grants.",
        ],
        ScreenId::Alarms => &[
            "An alarm means that an agent touched a decoy, or that something else needs a person, such as a tampered row or a full disk. An agent that touched a decoy is already suspended, and its grants are revoked.",
            "Read the details, which list the real secrets that the agent has read. Give each one that is marked ROTATE a new value, here and at the service that issued it. Then acknowledge the alarm. Release the agent only once you know why it touched the decoy.",
        ],
        ScreenId::Decoys => &[
            "A decoy, also called a honey token, is a false credential that no honest program has a reason to use. To an agent it looks like any other secret.",
            "An agent that asks for a decoy, or presents one, is suspended at once and raises an alarm. The sandbox plants decoys of its own for each run, and those are not listed here.",
        ],
        ScreenId::Channels => &[
            "A channel sends alarms and new requests to chat, mail or a webhook, so that they reach people who are not at the console.",
            "The details show the last delivery and the last error. A message that cannot be delivered is tried again.",
        ],
        ScreenId::Audit => &[
            "The audit log has a row for every read of a secret, every change and every refusal, newest first. It follows new rows until you move the cursor.",
            "Press / to filter it. To find who read a secret, type path:shop/db action:secret.fetch. Other filters are actor:ci, outcome:denied, since:2h, until:yesterday, about:NAME for all that concerns an agent or a grant, and any free text.",
            "Each row is chained to the one before it. Verifying checks that no row has been changed or removed.",
        ],
        ScreenId::Connections => &[
            "This screen lists who is connected to the daemon, or was a short time ago, and which program each of them runs, as the kernel reports it.",
            "You can add a connection's program to the allowlist on the Binaries screen from here.",
        ],
        ScreenId::Secrets => &[
            "Secrets are shown as a tree of their paths. Enter folds or unfolds a folder. The details list a secret's versions, and the agents that may read it now. Values stay hidden.",
            "A broker-only secret is never given to anyone. Agents use it through a route, a task or SSH, and the daemon adds it for them. To see who has read a secret, press t.",
        ],
        ScreenId::Routes => &[
            "A route lets an agent use an HTTP API, AWS or PostgreSQL without holding the key. The agent gets a placeholder, and the daemon's proxy puts the real key in its place, but only for the route's own server.",
            "An agent still needs a grant to use a route. Changing a route revokes its grants.",
        ],
        ScreenId::Ssh => &[
            "These SSH keys stay in the vault. An agent that has a grant can log in or sign commits with one, because the daemon signs for it.",
            "Put a key's public half on the server that should accept it.",
        ],
        ScreenId::Tasks => &[
            "A task is a fixed command that the daemon runs for an agent, with secrets that the agent never sees. The agent needs a grant for it, and gets its output with the secrets masked.",
            "Tasks are defined in the daemon's config file, so they cannot be changed here.",
        ],
        ScreenId::Agents => &[
            "An agent is a program that asks for secrets: a coding agent, a CI job or a service. It logs in with a private key, whose public half is registered here. Being registered gives it no access; each request needs a grant.",
            "Suspending an agent stops it at once, until you release it. Removing it also revokes its grants.",
        ],
        ScreenId::Policies => &[
            "A policy limits which paths an agent may ask for. It never gives access by itself, since a grant is needed as well.",
            "A deny rule always wins. If any allow rule applies to an agent, a path must match one. An agent with no policy may ask for any path in its namespace.",
        ],
        ScreenId::Devices => &[
            "A device is an agent that was added with a short code, so that nobody had to copy its public key. `bursar agent enroll` shows the code, and you approve it here after seeing who asks.",
            "Revoking a device removes its agent and that agent's grants.",
        ],
        ScreenId::Binaries => &[
            "This allowlist names, by their SHA-256, the programs that may act as agents in this namespace. While it is empty, any program may.",
            "Allowing an interpreter such as Python allows every script that it runs.",
        ],
        ScreenId::Operators => &[
            "An operator is a person with an account. A role decides what they may do, in one namespace or in the whole vault.",
            "From most to least: an owner, an admin, an approver who answers requests, a developer who stores secrets, and an auditor who reads the log.",
        ],
        ScreenId::Factors => &[
            "A second factor is an authenticator app or an SSH key. Once you have one, approving a request, and anything else that widens access, needs it.",
            "Without one, an agent that runs as your user could use a login that you saved, and approve its own request.",
        ],
        ScreenId::SignOns => &[
            "These people log in through your organisation's single sign-on provider, and have no password here. The daemon's config file gives them their roles.",
            "Disabling a person ends their logins, whatever the provider says.",
        ],
        ScreenId::Tokens => &[
            "A token logs a script in without a password. An API key acts for the operator who made it, with the scopes that were chosen. A token is shown only once, when it is made.",
            "Press v for the short-lived access and refresh tokens of people's logins. Revoking a token stops it at once.",
        ],
        ScreenId::Services => &[
            "A service is an account for a program that manages the vault, such as a deployment tool. Unlike an API key, it belongs to no person, so it outlasts their account.",
            "Its secret is only good for getting short-lived tokens. A program that needs to read secrets is an agent, not a service.",
        ],
    }
}
