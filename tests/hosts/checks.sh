# shellcheck shell=bash
# What the cases do to a stack in the guest, and how they look at it. Emulation is slow, so only the kernel's files count.

fail() {
    echo "  FAILED: $*"
    compose logs --no-color --tail 40 trimtab || true
    down || true
    exit 1
}

# Usage: eventually CLAIM COMMAND...
eventually() {
    local began=$SECONDS
    until "${@:2}" &>/dev/null; do
        ((SECONDS < began + 180)) || fail "$1. The settings are: $(settings)"
        sleep 1
    done
    echo "  $1 ($((SECONDS - began)) s)"
}

# Usage: check CLAIM COMMAND...
check() {
    "${@:2}" >/dev/null || fail "$1. The settings are: $(settings)"
    echo "  $1"
}

# Usage: use ro|rw
# Chooses the project that the other functions mean: one for each way of writing, so that both can run at once.
use() {
    local offset=0
    [[ $1 == ro ]] || offset=1
    export COMPOSE_PROJECT_NAME=$1 TRIMTAB_CGROUP_ACCESS=$1 TRIMTAB_IMAGE=trimtab:test
    export WEB_PORT=$((8080 + offset)) TRIMTAB_PUBLISHED_PORT=$((4319 + offset))
}

# Usage: use_engine SOCKET
use_engine() {
    export DOCKER_HOST=unix://$1 TRIMTAB_DOCKER_SOCKET=$1
    docker image inspect busybox:test &>/dev/null && return
    docker load --quiet --input /srv/images.tar >/dev/null
    mkdir -p /srv/busybox/bin
    for program in sh sleep cat; do ln -f /usr/bin/busybox "/srv/busybox/bin/$program"; done
    tar -c -C /srv/busybox . | docker import - busybox:test >/dev/null
}

compose() {
    docker compose --progress quiet "$@"
}

container() {
    echo "$COMPOSE_PROJECT_NAME-$1-1"
}

field() {
    docker inspect --format "{{$2}}" "$(container "$1")"
}

# The cgroup of a service's processes.
cgroup() {
    echo "/sys/fs/cgroup$(cut -d : -f 3 "/proc/$(field "$1" .State.Pid)/cgroup")"
}

# In microseconds, or `max`.
quota() {
    cut -d ' ' -f 1 "$(cgroup "$1")/cpu.max"
}

# Podman has the processes one level below the cgroup that is ranked against the others.
weight() {
    local folder
    folder=$(cgroup "$1")
    cat "${folder%/container}/cpu.weight"
}

# Every limit and weight of the services, at both of Podman's levels.
settings() {
    local service folder
    for service in web unlimited job; do
        folder=$(cgroup $service)
        echo "$service" "$(cat "$folder/cpu.max" "${folder%/container}"/cpu.{max,weight} | xargs)"
    done | paste -s -d ';'
}

stored_settings() {
    docker inspect "$(container web)" "$(container unlimited)" "$(container job)" |
        jq -c 'map(.HostConfig | [.NanoCpus, .CpuQuota, .CpuShares, .RestartPolicy.Name])'
}

api() {
    curl --silent --fail --max-time 10 "127.0.0.1:$TRIMTAB_PUBLISHED_PORT$1"
}

# Usage: is EXPECTED COMMAND...
is() {
    [[ $("${@:2}") == "$1" ]]
}

# Usage: says TEXT COMMAND...
says() {
    [[ $("${@:2}" 2>&1) == *"$1"* ]]
}

is_quota_under() {
    local quota
    quota=$(quota "$1")
    [[ $quota != max ]] && ((quota < $2))
}

is_trimmed() {
    is_quota_under web 90000 && is_quota_under unlimited 100000
}

are_ranked() {
    (($(weight web) > 100 && $(weight unlimited) == 100 && $(weight job) == 1))
}

is_original() {
    is "$(cat "$COMPOSE_PROJECT_NAME.own")" settings
}

# Starts the services, notes their own settings, and then has the sidecar trim them.
up_and_trim() {
    compose up --detach web unlimited job
    settings >"$COMPOSE_PROJECT_NAME.own"
    compose up --detach trimtab
    eventually "quotas fall" is_trimmed
}

down() {
    compose down --volumes --remove-orphans --timeout 0
}
