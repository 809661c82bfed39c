# shellcheck shell=bash
# Functions that the project's scripts share. Source it from the repository's root.

fail() {
    echo "error: $*" >&2
    exit 1
}

require_cargo() {
    command -v cargo >/dev/null || fail "cargo is not on the PATH. Install Rust with rustup."
}

require_engine() {
    local answer
    [[ $(uname -s) == Linux ]] || fail "this needs a Linux host: the images are made of this machine's own binaries."
    command -v docker >/dev/null || fail "docker is not on the PATH. Install Docker Engine."
    answer=$(docker version 2>&1 >/dev/null) || fail "the Docker engine does not answer: $answer
Start it, and make sure that this user may use its socket (the docker group), or set DOCKER_HOST."
}

# Usage: require_debian_program COMMAND PACKAGE...
# Installs the packages if the command is missing, on Debian or its like, through sudo unless this is root.
require_debian_program() {
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get)
    PATH=$PATH:/usr/sbin command -v "$1" >/dev/null && return
    ((EUID == 0)) || apt=(sudo "${apt[@]}")
    { command -v apt-get && command -v "${apt[0]}"; } >/dev/null ||
        fail "$1 is not on the PATH. Install it (Debian: ${*:2})."
    echo "Installing ${*:2}" >&2
    { "${apt[@]}" update && "${apt[@]}" install --yes --no-install-recommends "${@:2}"; } >/dev/null ||
        fail "cannot install ${*:2}."
}

# Usage: install_from_conda NAME VERSION
# Installs a program of conda-forge's as target/NAME/bin/NAME. It is false where there is no micromamba to do so.
install_from_conda() {
    [[ -x target/$1/bin/$1 ]] && return
    command -v micromamba >/dev/null || return
    echo "Installing $1 $2" >&2
    micromamba create --yes --prefix "$PWD/target/$1" --override-channels --channel conda-forge "$1=$2" >/dev/null ||
        fail "cannot install $1."
}

# Puts the program of HiGHS on the PATH. With no micromamba, a script runs its Python package in the program's place.
require_highs() {
    command -v highs >/dev/null && return
    if install_from_conda highs 1.15; then
        PATH=$PATH:$PWD/target/highs/bin
    else
        scripts/pip-install tests/highs/requirements.txt highspy >/dev/null
        PATH=$PATH:$PWD/tests/highs
    fi
}

# Has scripts/compose run a current Compose: Docker's plugin, or else conda-forge's build.
require_current_compose() {
    { [[ -n ${COMPOSE-} ]] || docker compose version &>/dev/null; } && return
    if install_from_conda docker-compose 5; then
        export COMPOSE=$PWD/target/docker-compose/bin/docker-compose
    else
        scripts/compose version >/dev/null
    fi
}

# Builds the named binaries statically, and prints their folder.
build_static() {
    local host binary target flags=()
    require_cargo
    for binary; do flags+=(--bin "$binary"); done
    host=$(rustc -vV | sed -n 's/^host: //p')
    # Naming the target keeps the flag away from build scripts and macros, which cannot be static.
    # With --workspace, features do not depend on what else is built, so users get the binary that was tested.
    RUSTFLAGS="-C target-feature=+crt-static" cargo build --release --locked --workspace --target "$host" \
        "${flags[@]}" >&2 ||
        fail "the build failed. It needs a C compiler and the static C library (Debian: build-essential;" \
            "Fedora: gcc glibc-static)."
    target=$(cargo metadata --no-deps --format-version 1 | sed 's/.*"target_directory":"\([^"]*\)".*/\1/')
    echo "$target/$host/release"
}

# Usage: build_image DOCKERFILE BINARY IMAGE
build_image() {
    local log
    log=$(tar -c -C "$(dirname "$(realpath "$1")")" "$(basename "$1")" -C "$(dirname "$2")" "$(basename "$2")" |
        docker build --file "$(basename "$1")" --tag "$3" - 2>&1) || fail "cannot build $3: $log"
    echo "Built $3" >&2
}

# Has the sidecar's image analyze a trace, as a check that it runs at all.
check_image() {
    local report
    report=$(docker run --rm --interactive --network none "$1" analyze - --format json <tests/traces/cases/self-call.json)
    [[ $report == *'"edges"'* ]] || fail "the image $1 does not work: $report"
}

# DEBIAN_MIRROR, or else the one that this machine uses.
debian_mirror() {
    # shellcheck disable=SC2016
    local mirrors=${DEBIAN_MIRROR:-$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep '/debian/$')}
    [[ -n $mirrors ]] || fail "this machine uses no Debian mirror. Name one in DEBIAN_MIRROR."
    echo "${mirrors%%$'\n'*}"
}
