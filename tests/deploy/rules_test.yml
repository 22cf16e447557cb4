# For `promtool test rules`: each alert stays quiet while it should, and then fires.
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="schedctl", instance="a"}', values: 1 0x30}
      - {series: 'up{job="other", instance="b"}', values: 0x30}
      - {series: 'schedctl_database_up{database="ci"}', values: 1 0x30}
      - {series: 'schedctl_database_up{database="local"}', values: 1x30}
      - {series: 'schedctl_suite_failing{suite="a.scaf", database="ci"}', values: 1x30}
      - {series: 'schedctl_suite_failing{suite="mended.scaf", database="ci"}', values: 1x10 0x20}
      - {series: schedctl_load_errors, values: 0 2x30}
      - {series: schedctl_flaky_total, values: 0x5 1x10 4x15}
      - {series: schedctl_queue_depth, values: 20x5 21x25}
    alert_rule_test:
      - {eval_time: 5m, alertname: SchedctlDown}
      - {eval_time: 5m, alertname: SchedctlDatabaseDown}
      - {eval_time: 14m, alertname: SchedctlSuiteFailing}
      - {eval_time: 14m, alertname: SchedctlFlakyTests}
      - {eval_time: 14m, alertname: SchedctlDoesNotLoad}
      - {eval_time: 14m, alertname: SchedctlQueueBacklog}
      - eval_time: 20m
        alertname: SchedctlDown
        exp_alerts:
          - exp_labels: {severity: critical, job: schedctl, instance: a}
            exp_annotations: {summary: "The daemon at a does not answer."}
      - eval_time: 20m
        alertname: SchedctlDatabaseDown
        exp_alerts:
          - exp_labels: {severity: critical, database: ci}
            exp_annotations: {summary: "The database ci cannot be reached."}
      - eval_time: 20m
        alertname: SchedctlSuiteFailing
        exp_alerts:
          - exp_labels: {severity: warning, suite: a.scaf, database: ci}
            exp_annotations: {summary: "a.scaf is failing on ci."}
      - eval_time: 20m
        alertname: SchedctlFlakyTests
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Tests are passing only on a retry. `schedctl flaky` names them."}
      - eval_time: 20m
        alertname: SchedctlQueueBacklog
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Runs are submitted faster than they finish."}
      - eval_time: 20m
        alertname: SchedctlDoesNotLoad
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The project does not load, so no test runs. `schedctl check` says why."}
