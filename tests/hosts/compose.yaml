# The stack of scripts/test-hosts, with the overlay as users include it.
include:
  - path: [compose.trimtab.yaml, quick.yaml]

x-shell: &shell
  image: busybox:test
  pull_policy: never
  restart: unless-stopped
  network_mode: none
  # It logs the limit that it starts under.
  command: [sh, -c, "trap exit TERM; cat /sys/fs/cgroup/cpu.max; while :; do sleep 1; done"]

# Emulation can make any use look bursty, so only a ceiling makes sure that a quota of trimtab's is in force.
services:
  web:
    image: trimtab-shop:test
    pull_policy: never
    restart: unless-stopped
    command: [pricing]
    cpus: 0.9
    labels: [trimtab.enable=true, trimtab.sla=2s, trimtab.max-cpus=0.8]
    ports: ["127.0.0.1:${WEB_PORT}:8080"]
    environment:
      SHOP_BACKGROUND_CPUS: 0.02
      OTEL_SERVICE_NAME: web
      OTEL_EXPORTER_OTLP_ENDPOINT: http://trimtab:4318
      OTEL_EXPORTER_OTLP_PROTOCOL: http/protobuf
  unlimited: {<<: *shell, labels: [trimtab.enable=true, trimtab.max-cpus=0.5]}
  job: {<<: *shell, cpu_shares: 512, labels: [trimtab.best-effort=true]}
