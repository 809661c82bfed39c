# A crowded host: a tight path, a heavy path with a loose objective, and two batch jobs that each want a core.
# Build the images with ./build-images, and run it with the overlay in compose/.

x-service: &service
  image: trimtab-flask:${SHOP_TAG:-local}
  pull_policy: never
  dns: [127.0.0.1]
  labels:
    trimtab.enable: "true"

x-environment: &environment
  GUNICORN_CMD_ARGS: --bind 0.0.0.0:8080 --threads 8 --worker-tmp-dir /dev/shm
  OTEL_EXPORTER_OTLP_ENDPOINT: http://trimtab:4318
  OTEL_EXPORTER_OTLP_PROTOCOL: http/protobuf

x-job: &job
  <<: *service
  command: [/python, -c, "while True: pass"]
  stop_signal: SIGKILL
  labels:
    trimtab.best-effort: "true"

services:
  api:
    <<: *service
    labels: {trimtab.enable: "true", trimtab.sla: 100ms}
    environment: {<<: *environment, OTEL_SERVICE_NAME: api, WORK_MS: 4, CALL_URL: "http://orders:8080/"}
    ports: ["127.0.0.1::8080"]
  orders:
    <<: *service
    environment: {<<: *environment, OTEL_SERVICE_NAME: orders, WORK_MS: 4, CALL_URL: "http://stock:8080/"}
  stock:
    <<: *service
    environment: {<<: *environment, OTEL_SERVICE_NAME: stock, WORK_MS: 4}

  reports:
    <<: *service
    labels: {trimtab.enable: "true", trimtab.sla: 5s}
    environment: {<<: *environment, OTEL_SERVICE_NAME: reports, WORK_MS: 40, CALL_URL: "http://render:8080/"}
    ports: ["127.0.0.1::8080"]
  render:
    <<: *service
    environment: {<<: *environment, OTEL_SERVICE_NAME: render, WORK_MS: 40, CALL_URL: "http://archive:8080/"}
  archive:
    <<: *service
    environment: {<<: *environment, OTEL_SERVICE_NAME: archive, WORK_MS: 40}

  job1: *job
  job2: *job
