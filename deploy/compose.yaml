# The daemon watching a project, with Prometheus, and Grafana at http://localhost:3000.
#   SCHEDCTL_TOKEN=$(openssl rand -hex 16) PROJECT=/path/to/project docker compose -f deploy/compose.yaml up
services:
  schedctl:
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [daemon, run, --watch, --listen, "0.0.0.0:9470"]
    init: true
    restart: unless-stopped
    stop_grace_period: 30s
    environment:
      SCHEDCTL_TOKEN: ${SCHEDCTL_TOKEN:?set it to any secret text}
    networks: [monitoring]
    volumes:
      - ${PROJECT:-..}:/project
      - state:/project/.schedctl

  prometheus:
    image: prom/prometheus:v2.53.0
    command: [--config.file=/etc/prometheus/compose.yml, --storage.tsdb.path=/prometheus]
    restart: unless-stopped
    networks: [monitoring]
    secrets: [token]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - metrics:/prometheus

  grafana:
    image: grafana/grafana:11.2.0
    depends_on: [prometheus]
    restart: unless-stopped
    networks: [monitoring]
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/schedctl.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

networks:
  monitoring:

secrets:
  token: {environment: SCHEDCTL_TOKEN}

volumes:
  state:
  metrics:
