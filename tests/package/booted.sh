# The checks that `boot` runs inside the virtual machine. STAGE says which boot this is.
set -Eeuo pipefail
trap 'echo "FAILED at line $LINENO, called from ${BASH_LINENO[*]}: $BASH_COMMAND"; journalctl --no-pager -n 30; exit 1' ERR
. /opt/drill/assertions.sh
export HOME=/root LANG=C.UTF-8
cd /root
password='correct horse battery staple'

is_sealed() {
    [[ $(bursar status --json | jq .sealed) == true ]]
}

is_open() {
    [[ $(bursar status --json | jq .sealed) == false ]]
}

unseal() {
    assert_exit 0 bursar unseal shares
    assert_exit 0 bursar login owner <<<"$password"
}

main_pid() {
    systemctl show --value --property MainPID bursard
}

agent() {
    run_as shop env -C /var/lib/shop-work BURSAR_HOME=/var/lib/shop-agent bursar "$@"
}

# Prints the unit that is example number $2 in the manual's page $1.
example() {
    awk -v wanted="$2" '/^```/ { inside = $0 == "```ini" && ++seen == wanted; next } inside' "/opt/drill/$1"
}

both_services_have_the_secret() {
    [[ $(journalctl --boot --output cat --unit shop --unit shop-env | grep -cx 'has the-password') == 2 ]]
}

first() {
    section 'the earlier release installs, starts sealed and opens'
    assert_exit 0 dpkg --install /opt/drill/earlier.deb
    wait_until bursar status
    bursar init --owner owner --shares 2 --threshold 2 <<<"$password" >shares 2>/dev/null
    unseal
    printf the-password | assert_exit 0 bursar secret put shop/db

    section 'neither the upgrade nor needrestart seals it, and a restart migrates the vault'
    local pid
    pid=$(main_pid)
    assert_exit 0 dpkg --install /opt/drill/bursar.deb
    assert_exit 0 needrestart -r a -l
    grep -q bursard /tmp/output
    assert_equal "$(main_pid)" "$pid"
    is_open
    systemctl restart bursard
    is_sealed
    unseal
    test -e /var/lib/bursar/vault.v6.db

    section 'a reload refuses a mistake, and then takes up the proxy and tasks'
    useradd --system --groups bursar shop
    useradd --system worker
    install -d -m 0700 -o shop /var/lib/shop-agent /var/lib/shop-work
    pid=$(main_pid)
    cat >>/etc/bursar/bursard.toml <<'CONFIG'
[proxy]
[tasks.length]
command = ["/bin/sh", "-c", "id -un; echo ${#DB}"]
user = "wroker"
secrets.DB = "shop/db"
[tasks.hog]
command = ["/usr/bin/tail", "/dev/zero"]
user = "worker"
secrets.DB = "shop/db"
CONFIG
    assert_exit 1 systemctl reload bursard
    sed -i s/wroker/worker/ /etc/bursar/bursard.toml
    systemctl reload bursard
    wait_until sh -c 'bursar task | grep length'
    assert_equal "$(main_pid)" "$pid"

    section 'a task, a route and the sandbox work under the unit'
    mkdir /srv/www
    echo answered >/srv/www/index.html
    echo /:app:the-password >/srv/httpd.conf
    busybox httpd -p 127.0.0.1:8000 -h /srv/www -c /srv/httpd.conf
    assert_exit 0 bursar route put web --secret shop/db --upstream http://127.0.0.1:8000 --auth basic:app
    assert_exit 0 bursar agent add shop "$(agent agent keygen shop 2>/dev/null)" --uid shop
    for what in --via=task:length --via=task:hog --via=route:web --path=shop/db; do
        assert_exit 0 bursar grant create shop --project shop "$what"
    done
    assert_equal "$(agent task length --project shop | xargs)" 'worker 12'
    local call='curl -fsS -u "app:$WEB_API_KEY" "$WEB_BASE_URL/index.html"'
    assert_equal "$(agent run --project shop --route web -- sh -c "$call")" answered
    assert_equal "$(agent run --project shop --route web --sandbox -- sh -c "$call && ! ls /var/lib/shop-agent 2>/dev/null")" answered

    section 'a task that runs out of memory ends alone'
    systemctl set-property --runtime bursard MemoryMax=400M
    assert_exit 137 agent task hog --project shop
    wait_until sh -c 'journalctl --unit bursard | grep "killed by the OOM killer"'
    assert_equal "$(agent task length --project shop | xargs)" 'worker 12'
    assert_equal "$(main_pid)" "$pid"

    printf '#!/bin/sh\necho "has ${DATABASE_URL:-$(cat "$CREDENTIALS_DIRECTORY/db")}"\nexec sleep infinity\n' >/usr/bin/shop
    chmod +x /usr/bin/shop
    example services.md 1 >/etc/systemd/system/shop-env.service
    example services.md 2 >/etc/systemd/system/shop-secrets.service
    example services.md 3 >/etc/systemd/system/shop.service
    assert_exit 0 systemctl add-wants multi-user.target shop-env shop
}

sealed() {
    section "after a reboot the manual's units wait, and get their secrets once it is unsealed"
    wait_until sh -c 'journalctl --boot --unit shop-env | grep sealed && journalctl --boot --unit shop-secrets | grep sealed'
    is_sealed
    assert_exit 3 systemctl is-active shop
    unseal
    wait_until both_services_have_the_secret

    local passphrase='a long passphrase for the machine alone'
    printf %s "$passphrase" >passphrase
    chmod 600 passphrase
    assert_exit 0 bursar passphrase set --passphrase-file passphrase shares
    rm passphrase
    printf %s "$passphrase" | assert_exit 0 systemd-creds encrypt --with-key=tpm2 --name=passphrase - /etc/bursar/passphrase.cred
    mkdir /etc/systemd/system/bursard.service.d
    example unattended-boot.md 1 >/etc/systemd/system/bursard.service.d/override.conf
}

unattended() {
    section 'with a passphrase that is bound to the TPM, it opens by itself and the services start'
    wait_until is_open
    wait_until both_services_have_the_secret
    assert_exit 0 bursar login owner <<<"$password"
    assert_exit 0 bursar audit verify
    replicate_and_take_over
    set_up_without_the_package
}

# A folder stands in for the storage, and the same machine for the standby.
replicate_and_take_over() {
    section "the replica's unit streams the vault, and a takeover starts the daemon's unit on it"
    systemctl stop shop shop-env shop-secrets
    install -d -m 0700 /srv/replica /etc/systemd/system/bursar-replica.service.d
    printf '[Service]\nReadWritePaths=/srv/replica\n' >/etc/systemd/system/bursar-replica.service.d/folder.conf
    install -m 0600 /dev/stdin /etc/bursar/litestream.yml <<'CONFIG'
socket: {enabled: true, path: /run/bursar-replica/litestream.sock}
dbs: [{path: /var/lib/bursar/vault.db, replica: {path: /srv/replica/first}}]
CONFIG
    echo '[replica]' >>/etc/bursar/bursard.toml
    systemctl daemon-reload
    systemctl enable --quiet --now bursar-replica
    systemctl reload bursard
    printf late | assert_exit 0 bursar secret put shop/late
    wait_until litestream sync -wait -socket /run/bursar-replica/litestream.sock /var/lib/bursar/vault.db
    wait_until sh -c 'bursar doctor | grep "^ok .*replica"'

    systemctl disable --quiet --now bursar-replica
    systemctl stop bursard
    rm -r /var/lib/bursar /etc/systemd/system/bursard.service.d
    systemctl daemon-reload
    systemctl start bursard
    assert_exit 0 bursard takeover
    systemctl is-active --quiet bursard
    is_sealed
    unseal
    assert_equal "$(bursar secret list shop/late --json | jq '.items | length')" 1
    assert_equal "$(bursar audit list --action sys.takeover --all-namespaces --json | jq '.items | length')" 1
}

# The questions about the vault are left unanswered, since the black-box tests cover those.
set_up_without_the_package() {
    section 'an ordinary user sets the service up through sudo'
    useradd --create-home person
    echo 'person ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/person
    install -D -o person -t /home/person/bin /usr/bin/bursar /usr/bin/bursard
    assert_exit 0 dpkg --purge bursar
    rm -r /var/lib/bursar /etc/bursar /var/backups/bursar
    userdel bursar-proxy
    systemctl daemon-reload
    { echo y && wait_until grep 'new password' /tmp/screen && printf '\003'; } |
        run_as person script --quiet --flush --command '/home/person/bin/bursar setup' /dev/null >/tmp/screen || true
    grep -q 'Write the systemd unit' /tmp/screen || { cat /tmp/screen && false; }
    systemctl is-enabled --quiet bursard
    assert_equal "$(readlink "/proc/$(main_pid)/exe")" /usr/local/bin/bursard
    assert_equal "$(run_as person /usr/local/bin/bursar status --json | jq -c '[.initialized, .proxy]')" '[false,true]'
}

"$STAGE"
echo "passed: $STAGE"
