//! The policy decision, with no I/O. A deny rule always wins. If any allow rule applies to the
//! agent, the path must match one.

use bursar_shared::{
    Result,
    api::Policy,
    names::{Glob, Name, SecretPath, Subject},
};

use crate::glob::{Patterns, Text};

struct Compiled {
    name: Name,
    agent: Patterns,
    allow: Patterns,
    deny: Patterns,
}

/// All the policies of a namespace, and its paths that need two approvers.
pub struct Rules {
    policies: Vec<Compiled>,
    two_approvers: Patterns,
}

#[derive(Debug, PartialEq, Eq)]
pub enum PolicyDecision<'a> {
    /// No allow rule applies to the agent, and no deny rule matches.
    Unrestricted,
    Allowed(&'a Name, &'a Glob),
    Denied(&'a Name, &'a Glob),
    /// Allow rules apply to the agent, and none matches.
    NotAllowed,
}

impl PolicyDecision<'_> {
    pub fn permits(&self) -> bool {
        matches!(self, Self::Unrestricted | Self::Allowed(..))
    }
}

impl Rules {
    pub fn compile<'a>(
        policies: impl IntoIterator<Item = &'a Policy>,
        two_approvers: &[Glob],
    ) -> Result<Self> {
        let compile = |policy: &Policy| {
            Ok(Compiled {
                name: policy.name.clone(),
                agent: Patterns::compile(std::slice::from_ref(&policy.agent))?,
                allow: Patterns::compile(&policy.allow)?,
                deny: Patterns::compile(&policy.deny)?,
            })
        };
        Ok(Self {
            policies: policies.into_iter().map(compile).collect::<Result<_>>()?,
            two_approvers: Patterns::compile(two_approvers)?,
        })
    }

    pub fn needs_two_approvers(&self, path: &SecretPath) -> bool {
        self.two_approvers.first_match(&Text::path(path)).is_some()
    }

    pub fn rule(&self, agent: &Subject, path: &SecretPath) -> PolicyDecision<'_> {
        let (agent, path) = (Text::name(agent), Text::path(path));
        let mut decision = PolicyDecision::Unrestricted;
        for policy in
            self.policies.iter().filter(|policy| policy.agent.first_match(&agent).is_some())
        {
            if let Some(glob) = policy.deny.first_match(&path) {
                return PolicyDecision::Denied(&policy.name, glob);
            }
            if !policy.allow.is_empty() && !matches!(decision, PolicyDecision::Allowed(..)) {
                let glob = policy.allow.first_match(&path);
                decision = glob.map_or(PolicyDecision::NotAllowed, |glob| {
                    PolicyDecision::Allowed(&policy.name, glob)
                });
            }
        }
        decision
    }

    pub fn permit(&self, agent: &Subject, path: &SecretPath) -> bool {
        self.rule(agent, path).permits()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn policy(agent: &str, allow: &[&str], deny: &[&str]) -> Policy {
        let globs = |texts: &[&str]| texts.iter().map(|text| text.parse().unwrap()).collect();
        Policy {
            name: "p".parse().unwrap(),
            agent: agent.parse().unwrap(),
            allow: globs(allow),
            deny: globs(deny),
        }
    }

    #[test]
    fn rulings_do_not_depend_on_the_order_of_policies() {
        let mut policies = vec![
            policy("ci-*", &["ci/**", "shared/*"], &[]),
            policy("ci-web", &["web/*"], &["ci/signing/**"]),
            policy("*", &[], &["root/**", "db{,-eu}/admin"]),
        ];
        let cases = [
            ("other", "anything/at/all", true),
            ("other", "root/key", false),
            ("other", "db/admin", false),
            ("ci-api", "ci/signing/key", true),
            ("ci-api", "shared/one", true),
            ("ci-api", "shared/two/deep", false),
            ("ci-api", "web/token", false),
            ("ci-web", "web/token", true),
            ("ci-web", "ci/deploy", true),
            ("ci-web", "ci/signing/key", false),
            ("ci-web", "CI/deploy", false),
        ];
        for _ in 0..2 {
            let rules = Rules::compile(&policies, &[]).unwrap();
            for (agent, path, permitted) in cases {
                assert_eq!(
                    rules.permit(&agent.parse().unwrap(), &path.parse().unwrap()),
                    permitted,
                    "{agent} {path}"
                );
            }
            policies.reverse();
        }
    }
}
