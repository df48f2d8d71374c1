# Runs the daemon as the installed unit says, without systemd: with the unit's capabilities, groups
# and view of the file system. System calls are traced, and compared with the unit's filter afterwards.

unit=/usr/lib/systemd/system/bursard.service

# Prints the value of each line of the unit that sets $1.
setting() {
    sed -n "s/^$1=//p" "$unit"
}

# Applies the unit's restrictions and then executes the daemon. It runs in its own mount namespace.
confine() {
    local folder capabilities
    for folder in "/var/lib/$(setting StateDirectory)" "/run/$(setting RuntimeDirectory)"; do
        mkdir -p "$folder"
        mount --bind "$folder" "$folder"
    done
    for folder in $(setting ReadWritePaths); do
        mount --bind "${folder#-}" "${folder#-}"
    done
    mount -t proc -o "hidepid=$(setting ProtectProc)" proc /proc
    mount -o remount,bind,ro /
    mount -o remount,bind,ro /run
    capabilities=$(setting CapabilityBoundingSet | xargs printf ',+%s' | tr A-Z a-z)
    exec strace -D --follow-forks --quiet=all --output-append-mode --output /tmp/calls \
        setpriv --no-new-privs --groups "$(setting SupplementaryGroups)" \
        --inh-caps -all --bounding-set "-all${capabilities//cap_/}" -- "$(setting ExecStart)"
}

start_daemon() {
    unshare --mount -- bash -euo pipefail -c '. /run/service.sh && confine' 2>>/tmp/daemon.log &
    MAINPID=$!
    wait_until bursar status
}

stop_daemon() {
    kill "$MAINPID"
    wait "$MAINPID"
}

# Prints the system calls that the arguments name, with each @group expanded.
expand_calls() {
    local name
    for name; do
        case $name in
        @*) expand_calls $(systemd-analyze syscall-filter "$name" | sed '1d; /#/d') ;;
        *) echo "$name" ;;
        esac
    done
}

calls_outside_the_filter() {
    local allowed denied
    allowed=$(expand_calls $(setting SystemCallFilter | grep -v '^~') | sort -u)
    denied=$(expand_calls $(setting SystemCallFilter | sed -n 's/^~//p') | sort -u)
    sed -nE 's/^[0-9]+ +([a-z0-9_]+)\(.*/\1/p' /tmp/calls | sort -u |
        comm -23 - <(comm -23 <(echo "$allowed") <(echo "$denied"))
}
