project: {name: tickets}

services:
  - name: tickets
    command: [python3, app.py]
    env: {PORT: 18610, PAYMENTS: "http://127.0.0.1:18611"}
    watch: ["*.py"]
    healthcheck: {path: /health}
    vars: {base_url: "http://127.0.0.1:18610"}

mocks:
  payments:
    port: 18611
    routes:
      - {method: POST, path: /charges, response: {status: 201, body: {id: "ch_{{request.body.cents}}"}}}
      - {method: POST, path: /charges, when: {body: {card: stolen}}, response: {status: 402}}

tests:
  suites:
    - {name: Selling, id: selling, file: tests/selling.yaml}
