# What the checks of the package are written with.

section() {
    printf '  - %s\n' "$*"
}

assert_equal() {
    [[ $1 == "$2" ]] || { printf 'expected: %s\n     got: %s\n' "$2" "$1" && false; }
}

# Runs a command that must exit with $1.
assert_exit() {
    local status=0
    "${@:2}" >/tmp/output 2>&1 || status=$?
    assert_equal "$status" "$1" || { cat /tmp/output && false; }
}

wait_until() {
    local deadline=$((SECONDS + 60))
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || "$@"
        sleep 0.1
    done
}

run_as() {
    setpriv --reuid "$1" --regid "$1" --init-groups --reset-env -- "${@:2}"
}
