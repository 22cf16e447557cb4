global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: schedctl
    static_configs:
      - targets: ["127.0.0.1:9470"]
    # For a daemon that has a token:
    # authorization:
    #   credentials_file: /etc/prometheus/schedctl-token
