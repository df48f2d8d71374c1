# Installs, uses, upgrades, purges and reinstalls the package. `run` starts this on a throw-away machine.
set -Eeuo pipefail
trap 'echo "FAILED at line $LINENO, called from ${BASH_LINENO[*]}: $BASH_COMMAND"; tail -n 20 /tmp/daemon.log; exit 1' ERR
. /run/assertions.sh
. /run/service.sh
touch /tmp/daemon.log

# The highest score that `systemd-analyze security` may give, in tenths.
# The score varies with systemd's version.
exposure=30
password='correct horse battery staple'
secret='postgres://shop:hunter2@db/shop'

# Only the agent can read its program, so the daemon needs its capabilities to hash it.
agent() {
    run_as agent /home/agent/bursar "$@"
}

unseal() {
    tail -n 3 /tmp/shares | assert_exit 0 run_as ada bursar unseal
    assert_exit 0 run_as ada bursar login ada <<<"$password"
}

approve() {
    assert_exit 0 run_as ada bursar grant approve "$(run_as ada bursar grant list --json | jq -r '.items[0].id')"
}

section 'it holds the programs, their manuals and completions, and a private config'
dpkg-deb --extract /run/bursar.deb /tmp/unpacked
for file in bin/bursar{,d} share/man/man1/bursar{,d,-run}.1.gz share/doc/bursar/{copyright,guides/install.md} \
    share/{bash-completion/completions/bursar,fish/vendor_completions.d/bursar.fish,zsh/vendor-completions/_bursar}; do
    test -s "/tmp/unpacked/usr/$file"
done
assert_equal "$(dpkg-deb --info /run/bursar.deb conffiles | sort | xargs)" \
    '/etc/bursar/bursard.toml /etc/needrestart/conf.d/bursar.conf'

section 'it installs, makes its group and users, and enables the unit'
# Container images tell dpkg to leave out manuals.
assert_exit 0 dpkg --path-include '/usr/share/*' --install /run/bursar.deb
assert_exit 0 grep -q 'userns,' /usr/share/bursar/bursar.apparmor
assert_equal "$(stat -c '%a %U' /etc/bursar/bursard.toml /var/backups/bursar)" $'600 root\n700 root'
assert_equal "$(id -Gn bursar-proxy && id -Gn bursar-gateway && id -Gn bursar-sender)" \
    $'bursar-proxy\nbursar-gateway\nbursar-sender'
assert_equal "$(systemctl is-enabled bursard)" enabled

section 'systemd accepts the unit'
# systemd only warns of a setting that it does not know, so the output must be empty.
assert_equal "$(systemd-analyze verify --recursive-errors=no "$unit" 2>&1)" ''
systemd-analyze security --offline=true --threshold="$exposure" "$unit" | tail -n 1

section 'the config is valid as it comes, and with every key that it shows'
assert_exit 0 bursard check
(umask 077 && sed -E 's/^#([^ ])/\1/' /etc/bursar/bursard.toml >/tmp/every-key.toml)
(umask 077 && echo "$password" | tee /etc/bursar/passphrase >/etc/bursar/work-secret)
assert_exit 0 openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test \
    -addext subjectAltName=DNS:vault.example,IP:127.0.0.1 -keyout /etc/bursar/tls.key -out /etc/bursar/tls.pem
assert_exit 0 bursard --config /tmp/every-key.toml check
rm /etc/bursar/{passphrase,work-secret}

section 'a confined root daemon serves the group, and nobody else'
for user in ada agent; do useradd --create-home --key HOME_MODE=0700 --groups bursar "$user"; done
useradd stranger
install -o agent -m 0700 /usr/bin/bursar /home/agent/
cat >>/etc/bursar/bursard.toml <<'CONFIG'
[proxy]
listen = "127.0.0.1:0"
[gateway]
listen = "127.0.0.1:0"
certificate_file = "/etc/bursar/tls.pem"
key_file = "/etc/bursar/tls.key"
[tasks.show]
command = ["/bin/sh", "-c", "id -un && printenv URL"]
user = "stranger"
secrets = { URL = "prod/db/url" }
CONFIG
start_daemon
assert_equal "$(ps -o user= -p "$MAINPID")" root
# The mask stands for dac_read_search, kill, setgid, setuid, ipc_lock and sys_ptrace.
assert_equal "$(awk '/^(CapEff|CapBnd|NoNewPrivs):/ { print $2 }' "/proc/$MAINPID/status" | xargs)" \
    '00000000000840e4 00000000000840e4 1'
assert_equal "$(stat -c '%a %U %G' /run/bursar/bursar.sock)" '660 root bursar'
assert_equal "$(agent status --json | jq -r .memory_lock)" all
assert_exit 69 run_as stranger bursar status
assert_exit 2 run_as agent ls /var/lib/bursar

section 'an unprivileged agent gets a secret once a person says yes'
bursar init --owner ada <<<"$password" >/tmp/shares 2>/tmp/output
unseal
printf %s "$secret" | assert_exit 0 run_as ada bursar secret put prod/db/url
assert_exit 0 run_as ada bursar agent add ci "$(agent agent keygen ci 2>/tmp/output)"
assert_exit 75 agent get prod/db/url --project shop
approve
assert_equal "$(agent run --project shop -e URL=prod/db/url -- printenv URL)" "$secret"
assert_equal "$(run_as ada bursar audit list --action secret.fetch --json | jq -r '.items[0] | [.outcome, .caller.user, .caller.exe, .caller.exe_sha256] | join(" ")')" \
    "ok agent /home/agent/bursar $(sha256sum </usr/bin/bursar | cut -d' ' -f1)"
assert_exit 0 run_as ada bursar audit verify

section 'its children run as other users'
assert_equal "$(ps -o user:32= --ppid "$(pgrep -P "$MAINPID" -f launcher)" | grep -vx root | sort | xargs)" 'bursar-gateway bursar-proxy'
gateway=$(grep -om 1 'https://127.0.0.1:[0-9]*' /tmp/daemon.log)
assert_exit 0 curl --silent --fail --cacert /etc/bursar/tls.pem "$gateway/healthz"
assert_exit 75 agent task show --project shop
approve
assert_exit 0 agent task show --project shop
assert_equal "$(head -n 1 /tmp/output)" stranger
assert_equal "$(grep -cF "$secret" /tmp/output || true) of $(wc -l </tmp/output)" '0 of 2'

section 'a backup is taken on schedule, and the doctor finds nothing wrong'
wait_until compgen -G '/var/backups/bursar/*'
assert_exit 0 bursard restore --check /var/backups/bursar/* /tmp/shares
assert_exit 0 bursar doctor
assert_exit 0 run_as ada bursar doctor

section 'a reload and an upgrade leave the vault unsealed, and the config as it was edited'
eval "$(setting ExecReload)"
echo '# edited' >>/etc/bursar/bursard.toml
assert_exit 0 dpkg --install /run/bursar.deb
grep -q 'systemctl restart bursard' /tmp/output
grep -q '# edited' /etc/bursar/bursard.toml
assert_equal "$(agent get prod/db/url --project shop)" "$secret"
stop_daemon

section 'removing and purging it keep the vault and its backups'
find /var/{lib,backups}/bursar -type f -exec sha256sum {} + >/tmp/kept
assert_exit 0 dpkg --remove bursar
test ! -e /usr/bin/bursard
sha256sum --check --quiet /tmp/kept
assert_exit 0 dpkg --purge bursar
grep -q '/var/lib/bursar is kept' /tmp/output
test ! -e /etc/bursar/bursard.toml
sha256sum --check --quiet /tmp/kept

section 'installed again, it opens that vault'
assert_exit 0 dpkg --install /run/bursar.deb
start_daemon
unseal
assert_equal "$(agent get prod/db/url --project shop)" "$secret"
stop_daemon

section "the daemon did nothing that the unit's filters would stop"
grep -qE ' f(data)?sync\(' /tmp/calls
assert_equal "$(calls_outside_the_filter)" ''
assert_exit 1 grep -E 'PROT_WRITE\|PROT_EXEC|mprotect\(.*PROT_EXEC|EROFS' /tmp/calls
