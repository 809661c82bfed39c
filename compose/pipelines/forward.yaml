# SDK -> trimtab -> your backend. Rename `app`, and repeat it for each of your services:
#
#   docker compose -f compose.yaml -f compose.trimtab.yaml -f forward.yaml up -d
#
# Name your compose.override.yaml too, if you have one: any -f turns it off.

services:
  trimtab:
    environment:
      # What OTEL_EXPORTER_OTLP_ENDPOINT was until now. Port 4317 means gRPC.
      TRIMTAB_FORWARD: http://jaeger:4318
      # What OTEL_EXPORTER_OTLP_HEADERS was, if anything: trimtab does not pass on the headers that it receives.
      TRIMTAB_FORWARD_HEADER: ${BACKEND_HEADERS:-}

  app:
    environment:
      OTEL_SERVICE_NAME: app
      OTEL_EXPORTER_OTLP_ENDPOINT: http://trimtab:4318
      OTEL_EXPORTER_OTLP_PROTOCOL: http/protobuf
    labels:
      trimtab.enable: "true"
      trimtab.sla: 250ms # only where requests enter
