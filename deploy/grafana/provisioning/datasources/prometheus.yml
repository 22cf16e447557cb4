apiVersion: 1
datasources:
  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    url: http://schedctl:9090  # in compose.yaml, Prometheus shares the daemon's network
    isDefault: true
    jsonData:
      timeInterval: 15s
