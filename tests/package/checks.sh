# A package's life, from install to purge and back. `run` starts it on a throw-away machine.
set -Eeuo pipefail
trap 'echo "FAILED at line $LINENO, called from ${BASH_LINENO[*]}: $BASH_COMMAND"; tail -n 20 /tmp/daemon.log; exit 1' ERR
. /run/service.sh
touch /tmp/daemon.log

# The most that `systemd-analyze security` may give, in tenths. It varies with systemd's version.
exposure=30
password='correct horse battery staple'
secret='postgres://shop:hunter2@db/shop'

part() {
    printf '  - %s\n' "$*"
}

is() {
    [[ $1 == "$2" ]] || { printf 'expected: %s\n     got: %s\n' "$2" "$1" && false; }
}

# Runs a command that must exit with $1.
exits() {
    local status=0
    "${@:2}" >/tmp/said 2>&1 || status=$?
    is "$status" "$1" || { cat /tmp/said && false; }
}

eventually() {
    local deadline=$((SECONDS + 60))
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || "$@"
        sleep 0.1
    done
}

as() {
    setpriv --reuid "$1" --regid "$1" --init-groups --reset-env -- "${@:2}"
}

# The agent's program is one that only it can read, so that hashing it takes the capabilities.
agent() {
    as agent /home/agent/bursar "$@"
}

unseal() {
    tail -n 3 /tmp/shares | exits 0 as ada bursar unseal
    exits 0 as ada bursar login ada <<<"$password"
}

approve() {
    exits 0 as ada bursar grant approve "$(as ada bursar grant list --json | jq -r '.items[0].id')"
}

part 'it holds the programs, their manuals and completions, and a private config'
dpkg-deb --extract /run/bursar.deb /tmp/unpacked
for file in bin/bursar{,d} share/man/man1/bursar{,d,-run}.1.gz share/doc/bursar/{copyright,install.md} \
    share/{bash-completion/completions/bursar,fish/vendor_completions.d/bursar.fish,zsh/vendor-completions/_bursar}; do
    test -s "/tmp/unpacked/usr/$file"
done
is "$(dpkg-deb --info /run/bursar.deb conffiles)" /etc/bursar/bursard.toml

part 'it installs, makes its group and users, and enables the unit'
# Container images tell dpkg to leave out manuals.
exits 0 dpkg --path-include '/usr/share/*' --install /run/bursar.deb
is "$(stat -c '%a %U' /etc/bursar/bursard.toml /var/backups/bursar)" $'600 root\n700 root'
is "$(id -Gn bursar-proxy && id -Gn bursar-gateway && id -Gn bursar-sender)" $'bursar-proxy\nbursar-gateway\nbursar-sender'
is "$(systemctl is-enabled bursard)" enabled

part 'systemd accepts the unit'
# A setting that it does not know is only a warning, so it must say nothing at all.
is "$(systemd-analyze verify --recursive-errors=no "$unit" 2>&1)" ''
systemd-analyze security --offline=true --threshold="$exposure" "$unit" | tail -n 1

part 'the config is valid as it comes, and with every key that it shows'
exits 0 bursard check
(umask 077 && sed -E 's/^#([^ ])/\1/' /etc/bursar/bursard.toml >/tmp/every-key.toml)
(umask 077 && echo "$password" | tee /etc/bursar/passphrase >/etc/bursar/work-secret)
exits 0 openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test \
    -addext subjectAltName=DNS:vault.example,IP:127.0.0.1 -keyout /etc/bursar/tls.key -out /etc/bursar/tls.pem
exits 0 bursard --config /tmp/every-key.toml check
rm /etc/bursar/{passphrase,work-secret}

part 'a confined root daemon serves the group, and nobody else'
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
is "$(ps -o user= -p "$MAINPID")" root
# dac_read_search, kill, setgid, setuid, ipc_lock and sys_ptrace
is "$(awk '/^(CapEff|CapBnd|NoNewPrivs):/ { print $2 }' "/proc/$MAINPID/status" | xargs)" \
    '00000000000840e4 00000000000840e4 1'
is "$(stat -c '%a %U %G' /run/bursar/bursar.sock)" '660 root bursar'
is "$(agent status --json | jq -r .memory_lock)" all
exits 69 as stranger bursar status
exits 2 as agent ls /var/lib/bursar

part 'the main job: an unprivileged agent gets a secret once a person says yes'
bursar init --owner ada <<<"$password" >/tmp/shares 2>/tmp/said
unseal
printf %s "$secret" | exits 0 as ada bursar secret put prod/db/url
exits 0 as ada bursar agent add ci "$(agent agent keygen ci 2>/tmp/said)"
exits 75 agent get prod/db/url --project shop
approve
is "$(agent run --project shop -e URL=prod/db/url -- printenv URL)" "$secret"
is "$(as ada bursar audit list --action secret.fetch --json | jq -r '.items[0] | [.outcome, .caller.user, .caller.exe, .caller.exe_sha256] | join(" ")')" \
    "ok agent /home/agent/bursar $(sha256sum </usr/bin/bursar | cut -d' ' -f1)"
exits 0 as ada bursar audit verify

part 'its children run as other users'
is "$(ps -o user:32= --ppid "$(pgrep -P "$MAINPID" -f launcher)" | grep -vx root | sort | xargs)" 'bursar-gateway bursar-proxy'
gateway=$(grep -om 1 'https://127.0.0.1:[0-9]*' /tmp/daemon.log)
exits 0 curl --silent --fail --cacert /etc/bursar/tls.pem "$gateway/healthz"
exits 75 agent task show --project shop
approve
exits 0 agent task show --project shop
is "$(head -n 1 /tmp/said)" stranger
is "$(grep -cF "$secret" /tmp/said || true) of $(wc -l </tmp/said)" '0 of 2'

part 'a backup is taken on schedule, and the doctor finds nothing wrong'
eventually compgen -G '/var/backups/bursar/*'
exits 0 bursard restore --check /var/backups/bursar/* /tmp/shares
exits 0 bursar doctor
exits 0 as ada bursar doctor

part 'a reload and an upgrade leave the vault unsealed, and the config as it was edited'
eval "$(setting ExecReload)"
echo '# edited' >>/etc/bursar/bursard.toml
exits 0 dpkg --install /run/bursar.deb
grep -q 'systemctl restart bursard' /tmp/said
grep -q '# edited' /etc/bursar/bursard.toml
is "$(agent get prod/db/url --project shop)" "$secret"
stop_daemon

part 'removing and purging it keep the vault and its backups'
find /var/{lib,backups}/bursar -type f -exec sha256sum {} + >/tmp/kept
exits 0 dpkg --remove bursar
test ! -e /usr/bin/bursard
sha256sum --check --quiet /tmp/kept
exits 0 dpkg --purge bursar
grep -q '/var/lib/bursar is kept' /tmp/said
test ! -e /etc/bursar/bursard.toml
sha256sum --check --quiet /tmp/kept

part 'installed again, it opens that vault'
exits 0 dpkg --install /run/bursar.deb
start_daemon
unseal
is "$(agent get prod/db/url --project shop)" "$secret"
stop_daemon

part "the daemon did nothing that the unit's filters would stop"
grep -q ' fsync(' /tmp/calls
is "$(calls_outside_the_filter)" ''
exits 1 grep -E 'PROT_WRITE\|PROT_EXEC|mprotect\(.*PROT_EXEC|EROFS' /tmp/calls
