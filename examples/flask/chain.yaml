# Three Flask services in a row. Build the images with ./build-images, and run it with the overlay in compose/.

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
      trimtab.sla: 500ms
    environment:
      <<: *environment
      OTEL_SERVICE_NAME: api
      WORK_MS: 8
      CALL_URL: http://orders:8080/
    ports: ["127.0.0.1::8080"]

  orders:
    <<: *service
    environment:
      <<: *environment
      OTEL_SERVICE_NAME: orders
      WORK_MS: 8
      CALL_URL: http://stock:8080/

  stock:
    <<: *service
    environment:
      <<: *environment
      OTEL_SERVICE_NAME: stock
      WORK_MS: 8
