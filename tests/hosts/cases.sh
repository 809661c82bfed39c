#!/usr/bin/env bash
# Usage: cases.sh CASE
# The cases of scripts/test-hosts. It runs this as root in the guest, and nowhere else: it reconfigures the engine.
set -euo pipefail
[[ $(hostname) == guest && $PWD == /root ]] || { echo "error: scripts/test-hosts runs this, in its guest." >&2 && exit 1; }
cd /srv
# shellcheck source=tests/hosts/checks.sh
source checks.sh

echo 'services: {trimtab: {environment: {TRIMTAB_GRACE: 3s, TRIMTAB_SETTLE: 1s}}}' >quick.yaml

has_graph() {
    curl --silent "127.0.0.1:$WEB_PORT/price"
    api /api/v1/graph | jq --exit-status '.services | any(.name == "web" and .visits > 0)'
}

has_counters() {
    api /api/v1/services | jq --exit-status '[.services[].containers[]] | length == 3 and
        all(.sensor == "cgroup" and .cpu_wait_share != null and .error == null)'
}

follows_load() {
    local quiet load
    eventually "the quota falls well under its ceiling" is_quota_under web 60000
    quiet=$(quota web)
    curl --silent --parallel --parallel-max 4 "127.0.0.1:$WEB_PORT/price?[1-1000000]" &>/dev/null &
    load=$!
    eventually "the quota follows the load" is_quota_at_least $((quiet + 10000))
    kill $load
}

is_quota_at_least() {
    ! is_quota_under web "$1"
}

kill_sidecar() {
    docker kill "$(container trimtab)" >/dev/null
    check "a kill leaves them trimmed" is_trimmed
}

# Usage: main_job ro|rw
main_job() {
    local stored
    echo " --cgroup-access $1"
    use "$1"
    compose up --detach web unlimited job
    stored=$(stored_settings)
    up_and_trim
    eventually "weights rank the path above the rest, and the job last" are_ranked
    eventually "usage and pressure come from the kernel" has_counters
    kill_sidecar
    compose run --rm -T trimtab restore </dev/null >/dev/null
    check "restore puts every limit and weight back" is_original

    compose start trimtab
    eventually "quotas fall again" is_trimmed
    kill_sidecar
    compose start trimtab
    eventually "the next sidecar is healthy" api /healthz
    eventually "and trims them" is_trimmed
    follows_load
    eventually "traces arrive" has_graph
    if [[ $1 == rw ]]; then
        check "the engine's own settings have not changed" is "$stored" stored_settings
    fi
    compose stop trimtab
    check "a stop puts every limit and weight back" is_original
    systemctl daemon-reload
    check "a reload of systemd leaves them" is_original
    down
}

# Usage: configure_docker JSON
configure_docker() {
    echo "$1" >/etc/docker/daemon.json
    systemctl restart docker
    use_engine /run/docker.sock
}

case_docker() {
    use_engine /run/docker.sock
    check "Docker $(docker version --format '{{.Server.Version}}') has systemd and cgroup v2" \
        is "systemd 2" docker info --format '{{.CgroupDriver}} {{.CgroupVersion}}'
    main_job ro
    main_job rw
}

as_tester() {
    runuser --user tester -- env --unset DOCKER_HOST XDG_RUNTIME_DIR=/run/user/1000 HOME=/home/tester "$@"
}

case_rootless() {
    loginctl enable-linger tester
    eventually "the user's systemd runs" test -S /run/user/1000/bus
    modprobe --all tun nf_tables br_netfilter overlay
    as_tester systemd-run --quiet --user --unit docker --property Delegate=yes --property Type=notify \
        --property NotifyAccess=all --property TimeoutStartSec=300 --setenv "PATH=$PATH" \
        /usr/share/docker.io/contrib/dockerd-rootless.sh
    use_engine /run/user/1000/docker.sock
    check "the engine is rootless" says rootless docker info
    main_job ro
    main_job rw
    as_tester systemctl --user stop docker
}

case_podman() {
    systemctl start podman.socket
    # Docker, in the same guest, has the firewall drop what crosses any other bridge.
    iptables --policy FORWARD ACCEPT
    use_engine /run/podman/podman.sock
    use ro
    check "$(podman --version) is refused by name, with the cure" \
        says "Podman, whose API" compose run --rm -T trimtab run </dev/null
    down
    main_job rw
}

case_userns() {
    trap 'configure_docker {}' EXIT
    configure_docker '{"userns-remap": "tester"}'
    use ro
    check "the cure is named" says "userns_mode: host" compose run --rm -T trimtab run </dev/null
    down
    sed -i 's/{environment/{userns_mode: host, cap_add: [DAC_OVERRIDE], environment/' quick.yaml
    up_and_trim
    compose stop trimtab
    check "a stop puts every limit and weight back" is_original
    down
}

case_live-restore() {
    local started
    trap 'configure_docker {}' EXIT
    configure_docker '{"live-restore": true}'
    use ro
    up_and_trim
    started=$(field web .State.StartedAt)
    systemctl stop docker.socket docker.service
    systemctl start docker.socket docker.service
    check "the service has run on" is "$started" field web .State.StartedAt
    eventually "the sidecar starts again for the new socket" says "socket has been replaced" compose logs trimtab
    eventually "it is healthy" api /healthz
    eventually "it trims" is_trimmed
    follows_load
    compose stop trimtab
    check "a stop puts every limit and weight back" is_original
    down
}

case_before-reboot() {
    use_engine /run/docker.sock
    for access in ro rw; do
        use $access
        up_and_trim
    done
    sync
}

started_under() {
    docker logs --tail 1 "$(container unlimited)"
}

# From when systemd last began to stop the engine, until it had.
shutdown_seconds() {
    journalctl --boot -1 --unit docker.service --output json |
        jq --slurp '[.[] | select(.JOB_TYPE == "stop") | .__MONOTONIC_TIMESTAMP | tonumber] | (.[-1] - .[-2]) / 1e6 | ceil'
}

case_after-reboot() {
    local seconds
    use_engine /run/docker.sock
    use rw
    seconds=$(shutdown_seconds)
    check "the engine took $seconds s to shut down" test "$seconds" -lt 30
    check "with --cgroup-access rw, a service starts under its own limit" is "max 100000" started_under
    use ro
    echo "  through the engine, it starts under $(started_under)"
    for access in ro rw; do
        use $access
        eventually "$access: the sidecar is healthy" api /healthz
        eventually "$access: it trims again" is_trimmed
        compose stop trimtab
        check "$access: a stop puts every limit and weight back" is_original
        down
    done
}

"case_$1"
