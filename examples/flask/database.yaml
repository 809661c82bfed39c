# A Flask API and PostgreSQL. Build the images with ./build-images, and run it with the overlay in compose/.

x-service: &service
  image: trimtab-flask:${SHOP_TAG:-local}
  pull_policy: never
  dns: [127.0.0.1]
  cpus: 1
  labels:
    trimtab.enable: "true"

x-environment: &environment
  GUNICORN_CMD_ARGS: --bind 0.0.0.0:8080 --threads 8 --worker-tmp-dir /dev/shm
  OTEL_EXPORTER_OTLP_ENDPOINT: http://trimtab:4318
  OTEL_EXPORTER_OTLP_PROTOCOL: http/protobuf

services:
  api:
    <<: *service
    labels:
      trimtab.enable: "true"
      trimtab.sla: 300ms
    environment:
      <<: *environment
      OTEL_SERVICE_NAME: api
      WORK_MS: 10
      QUERY_MS: 50
    ports: ["127.0.0.1::8080"]
    depends_on:
      db:
        condition: service_healthy

  # It sends no spans.
  db:
    <<: *service
    image: trimtab-postgres:${SHOP_TAG:-local}
    volumes: ["/usr:/usr:ro"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1]
      interval: 5s
      timeout: 2s
      start_period: 1m
