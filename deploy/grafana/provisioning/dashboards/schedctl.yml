apiVersion: 1
providers:
  - name: schedctl
    type: file
    options:
      path: /etc/grafana/dashboards
