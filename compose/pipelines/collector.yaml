# SDK -> your Collector -> your backend, and trimtab beside it. Keep otelcol.trimtab.yaml next to your compose.yaml.
# Rename `collector` and `app`, and put the path of your own configuration first in `command`:
#
#   docker compose -f compose.yaml -f compose.trimtab.yaml -f collector.yaml up -d
#
# Name your compose.override.yaml too, if you have one: any -f turns it off.

services:
  collector:
    command: [--config=/etc/otelcol/config.yaml, --config=/etc/otelcol.trimtab.yaml]
    volumes:
      - ./otelcol.trimtab.yaml:/etc/otelcol.trimtab.yaml:ro

  app:
    labels:
      trimtab.enable: "true"
      trimtab.sla: 250ms # only where requests enter
