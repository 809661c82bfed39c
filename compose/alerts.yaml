# Example rules for a Prometheus that scrapes trimtab:4319 as the job `trimtab`.
groups:
  - name: trimtab
    rules:
      - alert: TrimtabDown
        expr: up{job="trimtab"} == 0
        for: 2m
        annotations:
          summary: trimtab does not answer, and quotas may be standing still. Start it, or run `trimtab restore`.
      - alert: TrimtabObjectiveMissed
        expr: trimtab_objective_measured_seconds > trimtab_objective_limit_seconds
        for: 5m
        annotations:
          summary: "{{ $labels.service }} misses its objective. `trimtab explain {{ $labels.service }}` says why."
      # Its value is the limit that would do. Throttling is averaged, since bursts come and go.
      - alert: TrimtabMissedAtCeiling
        expr: >-
          avg_over_time(trimtab_container_need_cores[2m]) > trimtab_container_ceiling_cores
          and avg_over_time(trimtab_container_throttled_ratio[2m]) > 0.1
          and on (job, instance) (trimtab_objective_measured_seconds > trimtab_objective_limit_seconds)
        for: 3m
        annotations:
          summary: >-
            An objective is missed while {{ $labels.container }} is throttled at its ceiling.
            A limit of {{ printf "%.2f" $value }} cores would do.
      - alert: TrimtabThrottledAtCeiling
        expr: >-
          trimtab_container_throttled_ratio > 0.1
          and trimtab_container_quota_cores >= trimtab_container_ceiling_cores
        for: 5m
        annotations:
          summary: "{{ $labels.container }} needs more than its ceiling. Raise its limit, or trimtab.max-cpus."
      - alert: TrimtabCannotWrite
        expr: trimtab_container_write_failing == 1
        for: 2m
        annotations:
          summary: "The quota of {{ $labels.container }} cannot be set. `trimtab status` has the cause."
      - alert: TrimtabAgentSilent
        expr: trimtab_node_connected == 0
        for: 2m
        annotations:
          summary: "The agent on {{ $labels.node }} does not report. If it runs, it keeps wide head room."
      - alert: TrimtabNoTraces
        expr: rate(trimtab_traces_total[15m]) == 0
        for: 15m
        annotations:
          summary: No traces arrive, so head room is wide. If the stack has traffic, run `trimtab doctor`.
      - alert: TrimtabLosingTelemetry
        expr: rate(trimtab_warnings_total{code=~"overloaded|forward-dropped|forward-refused"}[5m]) > 0
        for: 10m
        annotations:
          summary: "Export requests are refused or not forwarded ({{ $labels.code }})."
