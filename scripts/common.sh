# shellcheck shell=bash
# What the set-up scripts share. It is sourced, not run.

cache=${XDG_CACHE_HOME:-$HOME/.cache}/tabique

have() { command -v "$1" >/dev/null; }
say() { echo "tabique: $*" >&2; }

# Runs a command in silence, and shows all that it printed if it fails.
quietly() {
    local log status=0
    log=$(mktemp)
    "$@" >"$log" 2>&1 </dev/null || status=$?
    if ((status)); then
        cat "$log" >&2
        say "this failed with status $status: $*"
    fi
    rm -f "$log"
    return $status
}

# The release of the QEMU program $1, as its major number times 100 plus its minor number; or 0.
qemu_release() {
    if [[ $("$1" --version 2>/dev/null) =~ version\ ([0-9]+)\.([0-9]+) ]]; then
        echo $((BASH_REMATCH[1] * 100 + BASH_REMATCH[2]))
    else
        echo 0
    fi
}

# Sets `private_apt` to the options that make apt read Debian 12 and its backports through lists of
# our own in the folder $1. The system's sources and lists stay as they are.
use_private_lists() {
    local keyring=/usr/share/keyrings/debian-archive-keyring.gpg mirror suite
    # shellcheck disable=SC2016 # apt expands the field
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)
    if [[ ! -e $keyring ]]; then
        say "Debian's archive key is missing: install the package debian-archive-keyring"
        return 2
    fi
    mkdir -p "$1"/{lists,archives}/partial
    for suite in bookworm bookworm-backports; do
        echo "deb [signed-by=$keyring] ${mirror:-http://deb.debian.org/debian} $suite main"
    done >"$1/sources.list"
    private_apt=(-o "Dir::Etc::SourceList=$1/sources.list" -o Dir::Etc::SourceParts=-
        -o "Dir::State::Lists=$1/lists" -o "Dir::Cache=$1")
    quietly apt-get "${private_apt[@]}" update
}

# Puts a QEMU of at least release $1 first on PATH, unless one is there already.
need_qemu_on_path() {
    local program
    if (($(qemu_release qemu-system-aarch64) < $1)); then
        program=$("$(dirname "${BASH_SOURCE[0]}")/qemu" 10)
        PATH=$(dirname "$program"):$PATH
    fi
}

# Puts the solver that `scripts/setup --solver` unpacked on PATH, after any of the user's.
need_solver_on_path() { PATH=$PATH:$cache/z3/bin; }
