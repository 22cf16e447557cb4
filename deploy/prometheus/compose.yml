# prometheus.yml as compose.yaml needs it, where the daemon is another host and has a token.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: schedctl
    static_configs:
      - targets: ["schedctl:9470"]
    authorization:
      credentials_file: /run/secrets/token
