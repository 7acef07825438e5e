#!/usr/bin/env bash
# Installs, upgrades or removes the service. Config and data are always kept. See docs/service.md.
set -euo pipefail
umask 022

usage() {
    echo "usage: sudo $0 install|remove [--operator]"
    echo "  install      installs the checkout that holds this script, or upgrades to it"
    echo "  remove       removes the program, and keeps its config and data"
    echo "  --operator   the operator's dso-sim in place of the home's energy-gateway"
}

fail() {
    echo "$*" >&2
    exit 1
}

action="" name=energy-gateway extra=pi
for argument in "$@"; do
    case $action:$argument in
    :install | :remove) action=$argument ;;
    *:--operator) name=dso-sim extra=sim ;;
    *:-h | *:--help) usage && exit 0 ;;
    *) usage >&2 && exit 2 ;;
    esac
done
[[ $action ]] || { usage >&2 && exit 2; }

# For tests: it moves the files only, so systemctl, useradd and the like need stand-ins.
root=${INSTALL_ROOT:-}
python=${PYTHON:-/usr/bin/python3}
source=$(cd "$(dirname "$(readlink -f "$0")")/.." && pwd)
opt=$root/opt/$name
etc=$root/etc/$name
config=$etc/config.yaml
state=$root/var/lib/$name
unit=$root/etc/systemd/system/$name.service
link=$root/usr/local/bin/$name
old="" new="" stopped="" state_saved=""

python_at_least() {
    "$python" -c "import sys; sys.exit(sys.version_info < (3, $1))"
}

need_package() {
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed ]] && return
    apt-get update -qq || true # one dead source need not matter
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$1"
}

# A venv cannot be moved, so each version is built where it will stay, beside the one in use.
build() {
    local options=()
    need_package python3-venv || fail "python3-venv could not be installed"
    if [[ $name == energy-gateway ]] && python_at_least 13; then
        options=(--system-site-packages) # lgpio has no wheel for this Python
        need_package python3-lgpio || echo "warning: without python3-lgpio, GPIO pins may not work" >&2
    fi
    new=$(mktemp -d "$opt/version-XXXXXX")
    chmod 755 "$new"
    echo "Building $name in $new"
    "$python" -m venv "${options[@]}" "$new"
    "$new/bin/python" -m pip install --quiet --disable-pip-version-check --prefer-binary --ignore-installed \
        --constraint "$source/constraints.txt" "${source}[$extra]"
    "$new/bin/$name" --help >/dev/null
    cp "$source/systemd/$name.service" "$new/"
}

accepts_config() {
    [[ -f $config ]] || return 1
    if [[ $name == energy-gateway ]]; then
        "$1/bin/$name" check --config "$config"
    else
        "$1/bin/python" -I -c '
import pathlib, sys
from dso_sim.live.config import load_settings
from gateway.base.errors import BadInputError
try:
    load_settings(pathlib.Path(sys.argv[1]))
except BadInputError as error:
    sys.exit(str(error))' "$config"
    fi
}

make_user_and_folders() {
    groupadd --system --force "$name"
    getent passwd "$name" >/dev/null ||
        useradd --system --gid "$name" --home-dir "/var/lib/$name" --no-create-home --shell /usr/sbin/nologin "$name"
    if [[ $name == energy-gateway ]]; then
        groupadd --system --force gpio
        usermod --append --groups gpio,dialout "$name"
    fi
    mkdir -p "$etc/credentials" "$state" "${unit%/*}" "${link%/*}"
    chown "root:$name" "$etc"
    chown root:root "$etc/credentials"
    chown "$name:$name" "$state"
    chmod 2750 "$etc" # new files take the service's group
    chmod 00700 "$etc/credentials"
    chmod 750 "$state"
}

switch_to() {
    ln -sfn "${1##*/}" "$opt/next"
    mv -T "$opt/next" "$opt/current"
    ln -sfn "$opt/current/bin/$name" "$link"
    install -m 644 "$1/$name.service" "$unit"
    systemctl daemon-reload
}

# Runs on any exit before the new version stands, a lost terminal included.
undo() {
    set +e
    trap '' HUP INT TERM PIPE
    [[ $stopped ]] && systemctl stop "$name"
    if [[ $state_saved ]]; then
        rm -rf "$state" && mv -T "$state.before-upgrade" "$state"
    elif [[ $stopped ]]; then
        rm -rf "$state.before-upgrade"
    fi
    [[ $old && $(readlink -f "$opt/current") != "$old" ]] && switch_to "$old"
    [[ $stopped ]] && systemctl start "$name"
    [[ $new && ! $opt/current -ef $new ]] && rm -rf "$new"
    if [[ $old ]]; then
        fail "The upgrade failed; the old version stays in place."
    fi
    fail "The installation failed."
}

upgrade_service() {
    stopped=yes
    systemctl stop "$name"
    # The new version may convert the journal to a form that the old one refuses.
    rm -rf "$state.before-upgrade"
    cp -a "$state" "$state.before-upgrade"
    state_saved=yes
    switch_to "$new"
    systemctl start "$name" || fail "The new version did not start: see journalctl -u $name"
}

say_what_is_next() {
    echo "$name is installed but not started, as $config is missing or not valid. Next:"
    if [[ $name == dso-sim ]]; then
        [[ -f $config ]] || echo "  sudo cp $source/config/operator.yaml $config"
        echo "  sudoedit $config"
    else
        if [[ -f $config ]]; then echo "  sudoedit $config"; else echo "  sudo $name init"; fi
        printf "  sudo $name %s\n" check doctor probe
    fi
    echo "  sudo systemctl enable --now $name"
}

do_install() {
    local valid="" wanted="" version
    python_at_least 11 || fail "Python 3.11 or later is needed at $python; or name another in PYTHON"
    if [[ -d $opt/current ]]; then
        old=$(readlink -f "$opt/current")
        if systemctl is-active --quiet "$name" || systemctl is-enabled --quiet "$name"; then wanted=yes; fi
    fi
    trap undo EXIT
    trap 'exit 1' HUP INT TERM
    build
    make_user_and_folders
    if accepts_config "$new"; then
        valid=yes
    elif [[ $old ]] && { systemctl is-active --quiet "$name" || accepts_config "$old" &>/dev/null; }; then
        fail "The new version does not accept $config: correct it, and try again."
    fi
    if [[ $valid && $wanted ]]; then upgrade_service; else switch_to "$new"; fi
    trap - EXIT

    [[ -z $state_saved ]] || rm -rf "$state.before-upgrade"
    for version in "$opt"/version-*; do
        [[ $version == "$new" ]] || rm -rf "$version"
    done
    if [[ -z $valid ]]; then
        say_what_is_next
    elif [[ $wanted ]]; then
        echo "$name is upgraded and running."
    elif [[ $old ]]; then
        echo "$name is upgraded, and still switched off. To start it: sudo systemctl enable --now $name"
    else
        systemctl enable --now "$name" || fail "$name is installed but did not start: see journalctl -u $name"
        echo "$name is installed and running."
    fi
}

do_remove() {
    if [[ -f $unit ]]; then
        systemctl disable --now "$name"
        rm "$unit"
        systemctl daemon-reload
    fi
    if [[ $(readlink "$link") == "$opt"/* ]]; then rm "$link"; fi
    rm -rf "$opt"
    echo "$name is removed. Kept: $etc, $state, and the user $name who owns the data."
}

[[ $root || $EUID == 0 ]] || fail "This needs root: sudo $0 $*"
cd / # so that Python imports nothing from the checkout
mkdir -p "$opt"
exec 9<"$opt"
flock --nonblock 9 || fail "Another run of this script is at work on $name."
"do_$action"
