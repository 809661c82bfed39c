# SDK -> trimtab, for a stack with no tracing backend. Rename `app`, and repeat it for each of your services:
#
#   docker compose -f compose.yaml -f compose.trimtab.yaml -f direct.yaml up -d
#
# Name your compose.override.yaml too, if you have one: any -f turns it off.

services:
  app:
    environment:
      OTEL_SERVICE_NAME: app
      OTEL_EXPORTER_OTLP_ENDPOINT: http://trimtab:4318
      OTEL_EXPORTER_OTLP_PROTOCOL: http/protobuf
      # With no backend, trimtab would accept these and drop them.
      OTEL_METRICS_EXPORTER: none
      OTEL_LOGS_EXPORTER: none
    labels:
      trimtab.enable: "true"
      trimtab.sla: 250ms # only where requests enter
