# The daemon watching a project, with Prometheus, and Grafana at http://localhost:3000.
#   PROJECT=/path/to/project docker compose -f deploy/compose.yaml up
services:
  schedctl:
    build: {context: .., dockerfile: deploy/Dockerfile}
    init: true
    restart: unless-stopped
    stop_grace_period: 30s
    volumes:
      - ${PROJECT:-..}:/project
      - state:/project/.schedctl

  prometheus:
    image: prom/prometheus:v2.53.0
    # On the daemon's own loopback, so that its port need be open to nobody else.
    network_mode: service:schedctl
    restart: unless-stopped
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - metrics:/prometheus

  grafana:
    image: grafana/grafana:11.2.0
    depends_on: [prometheus]
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/schedctl.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  state:
  metrics:
