groups:
  - name: schedctl
    rules:
      - alert: SchedctlDown
        expr: up{job="schedctl"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The daemon at {{ $labels.instance }} does not answer."

      - alert: SchedctlDatabaseDown
        expr: schedctl_database_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The database {{ $labels.database }} cannot be reached."

      - alert: SchedctlDoesNotLoad
        expr: schedctl_load_errors > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The project does not load, so no test runs. `schedctl check` says why."

      - alert: SchedctlSuiteFailing
        expr: schedctl_suite_failing == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.suite }} is failing on {{ $labels.database }}."

      - alert: SchedctlFlakyTests
        expr: increase(schedctl_flaky_total[1h]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "Tests are passing only on a retry. `schedctl flaky` names them."

      - alert: SchedctlQueueBacklog
        expr: schedctl_queue_depth > 20
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Runs are submitted faster than they finish."
