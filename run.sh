#!/usr/bin/env bash
# Sets up what is missing, then runs the demo, GNU Radio Companion, the virtual USRP or the tests.
set -euo pipefail
caller=$PWD
cd "$(dirname "$(readlink -f "$0")")"

PACKAGES=(gnuradio gir1.2-gtk-3.0 python3-venv python3-scipy python3-matplotlib libopenblas0-pthread)
VIRTUAL_PACKAGES=(g++ libuhd-dev libboost-dev iproute2)
TEST_PACKAGES=(cmake make xvfb xauth iputils-ping "${VIRTUAL_PACKAGES[@]}" python3-soapysdr soapysdr0.8-module-uhd)

die() { echo "run.sh: $*" >&2; exit 2; }

LOG=build/setup.log

# step TITLE COMMAND...: shows one line. The command's output goes to the log, and is shown if it fails.
step() {
    local title=$1 start status=0
    shift
    echo "$title" >&2
    mkdir -p "$(dirname "$LOG")"
    echo "== $title" >>"$LOG"
    start=$(wc -l <"$LOG")
    "$@" >>"$LOG" 2>&1 || status=$?
    ((status)) || return 0
    tail -n "+$((start + 1))" "$LOG" >&2
    die "this step failed with status $status: $title. The output above is also in $PWD/$LOG"
}

install_packages() {
    # Elsewhere the user installs GNU Radio, and find_python says so if it is absent.
    command -v apt-get >/dev/null || return 0
    local package missing=() as_root=()
    for package in "$@"; do
        # A GNU Radio built from source serves as well as the distribution's.
        [[ $package == gnuradio ]] && find_python >/dev/null && continue
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID)); then
        command -v sudo >/dev/null || die "no sudo here. As root, run: apt-get install ${missing[*]}"
        as_root=(sudo)
    fi
    step "Updating the package lists" "${as_root[@]}" apt-get update -qq
    step "Installing ${missing[*]} (this can take a few minutes)" \
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# GNU Radio imports only in the interpreter it was built for, which need not be first on PATH.
find_python() {
    local python
    for python in ${CPSCM_PYTHON:-} /usr/bin/python3 $(type -ap python3); do
        "$python" -c 'import gnuradio.gr' 2>/dev/null && { echo "$python"; return 0; }
    done
    return 1
}

setup() {
    local stamp python
    stamp=$({ pwd; cat pyproject.toml run.sh; } | sha256sum)
    [[ -x .venv/bin/cpscm && $(cat .venv/stamp 2>/dev/null) == "$stamp" ]] && return 0
    install_packages "${PACKAGES[@]}"
    python=$(find_python) ||
        die "no Python imports GNU Radio. Install GNU Radio 3.10, or set CPSCM_PYTHON to its interpreter."
    step "Building .venv from $python" "$python" -m venv --system-site-packages .venv
    # GNU Radio's bindings break under any NumPy but the one they were built against.
    "$python" -c 'import numpy; print("numpy==" + numpy.__version__)' >.venv/constraints.txt
    step "Installing gr-cpscm and its Python packages" \
        .venv/bin/python -m pip install -c .venv/constraints.txt -e '.[test,cluster]'
    echo "$stamp" >.venv/stamp
}

# Quick and silent unless the kernels, the compiler or the CPU have changed.
compile_kernels() { .venv/bin/python -m gnuradio.cpscm.cli.compiling; }

# A command can still compile what it needs by itself.
prepare() {
    setup
    compile_kernels && return 0
    (($? != 130)) || exit 130
    echo "run.sh: going on without all the kernels compiled" >&2
}

command=${1:-}
shift || true
case $command in
setup)
    setup
    compile_kernels
    echo "Ready: .venv/bin/cpscm"
    ;;
demo)
    prepare
    exec .venv/bin/cpscm loopback lab "$@"
    ;;
grc)
    prepare
    companion=$(command -v gnuradio-companion) || die "gnuradio-companion is not on PATH. Install GNU Radio's GUI."
    [[ -n ${DISPLAY:-}${WAYLAND_DISPLAY:-} ]] || die "GNU Radio Companion needs a display. Use a desktop, or ssh -X."
    root=$PWD
    (($#)) || set -- "$root/examples/simulated_cell.grc"
    cd "$caller"
    # Its Run button starts flowgraphs with the interpreter that runs it, so that must be the venv's.
    GRC_BLOCKS_PATH=$root/grc${GRC_BLOCKS_PATH:+:$GRC_BLOCKS_PATH} exec "$root/.venv/bin/python" "$companion" "$@"
    ;;
virtual)
    prepare
    install_packages "${VIRTUAL_PACKAGES[@]}"
    root=$PWD
    cd "$caller"
    GRC_BLOCKS_PATH=$root/grc${GRC_BLOCKS_PATH:+:$GRC_BLOCKS_PATH} exec "$root/.venv/bin/cpscm" virtual "$@"
    ;;
test)
    prepare
    install_packages "${TEST_PACKAGES[@]}"
    .venv/bin/python -m ruff check .
    .venv/bin/python -m mypy
    PYTHONPATH=python .venv/bin/lint-imports --no-cache
    exec .venv/bin/python -m pytest -q -n 2 --dist loadfile "$@"
    ;;
*)
    die "usage: ./run.sh setup | demo [loopback options] | grc [flowgraph] | virtual [-- command] | test [pytest options]"
    ;;
esac
