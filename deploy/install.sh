#!/bin/sh
# Install, upgrade or uninstall the beamctl service. The program itself is installed with pip.
set -eu

usage() {
    cat <<END
Usage: [DESTDIR=FOLDER] $0 [install|uninstall]

install    Add the unit, its user, a udev rule and a first configuration. Run it again to upgrade:
           your configuration and udev rule are kept, and a running daemon is restarted.
           If it would not start again, nothing is changed and it runs on.
uninstall  Stop and remove the service. Files that you edited, the history and the user are kept.

With DESTDIR the files go under that folder, and the running system is left alone.
END
}

here=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd)
root=${DESTDIR:-}
unit=$root/etc/systemd/system/beamctl.service
share_unit=$root/etc/systemd/system/beamctl-share.service
users=$root/etc/sysusers.d/beamctl.conf
rule=$root/etc/udev/rules.d/70-beamctl.rules
config=$root/etc/beamctl/beamctl.yaml

fail() {
    printf 'install.sh: %s\n' "$1" >&2
    exit 2
}

live() { [ -z "$root" ]; }

check_system() {
    live || return 0
    [ "$(id -u)" = 0 ] || fail "this needs root; use sudo, or set DESTDIR to stage the files"
    [ -d /run/systemd/system ] || fail "systemd is not running here; set DESTDIR to stage the files"
}

# Under systemd a program that the sandbox hides fails with a bare exit status, so say it here.
check_program() {
    for program in "$root/usr/local/bin/beamctl" "$root/usr/bin/beamctl"; do
        [ -x "$program" ] || continue
        interpreter=$(sed -n '1s/^#! *\([^ ]*\).*/\1/p' "$program")
        for path in "$program" "$interpreter"; do
            path=$(realpath -m -- "${path:-/}")
            case ${path#"$root"} in
                /home/* | /root/*)
                    fail "the service cannot see $path; install beamctl in /opt/beamctl, with the system's Python"
                    ;;
            esac
        done
        return 0
    done
    ! live || fail "there is no /usr/local/bin/beamctl; run: ln -s /opt/beamctl/bin/beamctl /usr/local/bin/"
}

# The unit's lines that decide what the daemon can reach, with those of `systemctl edit beamctl`.
sandbox_lines() {
    keys='User|Group|SupplementaryGroups|Environment(File)?|WorkingDirectory|Protect(Home|System)|PrivateTmp'
    keys="$keys|[A-Za-z]*Paths|CapabilityBoundingSet|AmbientCapabilities"
    edits=$(systemctl show --property DropInPaths --value beamctl.service)
    # shellcheck disable=SC2086 # a list of paths
    grep -Eh "^ *($keys) *=" "$here/systemd/beamctl.service" $edits
}

# Root can read files that the service cannot, so the check runs as its user and in its sandbox.
check_restart() {
    set -- --property 'ReadWritePaths=-/run/beamctl -/var/lib/beamctl'
    while IFS='= ' read -r key value; do
        set -- "$@" --property "$key=$value"
    done <<END
$(sandbox_lines)
END
    status=0
    systemd-run --quiet --wait --pipe --collect "$@" \
        /usr/bin/env beamctl check-config --start --config "$config" </dev/null || status=$?
    # Only 2 is beamctl's refusal. Anything else may be systemd-run's own trouble.
    case $status in
        0 | 2) return $status ;;
        *) "$program" check-config --start --config "$config" ;;
    esac
}

put() {
    install -D -m 0644 -- "$here/$1" "$2"
    printf 'wrote %s\n' "$2"
}

put_if_absent() {
    if [ -e "$2" ] || [ -L "$2" ]; then printf 'kept %s\n' "$2"; else put "$@"; fi
}

remove() {
    [ -e "$1" ] || return 0
    rm -- "$1"
    printf 'removed %s\n' "$1"
}

remove_if_unchanged() {
    if [ -e "$2" ] && ! cmp -s -- "$here/$1" "$2"; then printf 'kept %s\n' "$2"; else remove "$2"; fi
}

install_service() {
    check_system
    check_program
    if live && systemctl --quiet is-active beamctl.service; then
        check_restart ||
            fail "the daemon would not start again, so it runs on and nothing was changed; correct $config, and retry"
        next="Upgraded, and the daemon has been restarted."
    elif [ -e "$unit" ]; then
        next="Upgraded. The daemon is not running; to start it, run: systemctl start beamctl"
    else
        next="Name your radios in $config, then run: systemctl enable --now beamctl"
    fi
    put systemd/beamctl.service "$unit"
    put systemd/beamctl-share.service "$share_unit"
    put systemd/beamctl.sysusers "$users"
    put_if_absent udev/70-beamctl.rules "$rule"
    put_if_absent systemd/beamctl.yaml "$config"
    live || return 0
    systemd-sysusers "$users"
    udevadm control --reload || echo "udev is not running; the rule applies when it starts" >&2
    systemctl daemon-reload
    systemctl try-restart beamctl.service beamctl-share.service
    echo "$next"
}

uninstall_service() {
    check_system
    if live && [ -e "$unit" ]; then systemctl disable --now beamctl.service; fi
    if live && [ -e "$share_unit" ]; then systemctl disable --now beamctl-share.service; fi
    remove "$unit"
    remove "$share_unit"
    remove "$users"
    remove_if_unchanged udev/70-beamctl.rules "$rule"
    remove_if_unchanged systemd/beamctl.yaml "$config"
    [ ! -d "${config%/*}" ] || rmdir --ignore-fail-on-non-empty -- "${config%/*}"
    [ ! -d "$root/var/lib/beamctl" ] || printf 'kept %s\n' "$root/var/lib/beamctl"
    if live; then systemctl daemon-reload; fi
}

case $* in
    '' | install) install_service ;;
    uninstall) uninstall_service ;;
    -h | --help) usage ;;
    *) fail "unknown arguments '$*'; give install or uninstall, or see --help" ;;
esac
