name: ci
on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  all:
    runs-on: ubuntu-latest
    # .ci/run takes its tools from Debian. Services that tests start need an init to reap them.
    container:
      image: python:3.11-bookworm
      options: --init
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run

  # .ci/run has Neo4j 5.26.
  newest-neo4j:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    env:
      SCHEDCTL_TEST_NEO4J_VERSION: "2026.08.1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      - uses: actions/setup-java@v4
        with: {distribution: temurin, java-version: "25"}
      - run: make .venv/.dev
      - run: .venv/bin/pytest tests/dialects/test_neo4j.py tests/dialects/test_cypher.py

  # Neo4j as it is shipped, with its own settings.
  neo4j:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    services:
      neo4j:
        image: neo4j:5.26
        env:
          NEO4J_AUTH: neo4j/only-for-tests
        ports: ["7687:7687"]
        options: >-
          --health-cmd "cypher-shell -u neo4j -p only-for-tests 'RETURN 1'"
          --health-interval 5s --health-timeout 15s --health-retries 30
    env:
      SCHEDCTL_TEST_NEO4J: bolt://neo4j:only-for-tests@127.0.0.1:7687
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      - run: make .venv/.dev
      - run: .venv/bin/pytest tests/dialects/test_contract.py::TestNeo4j
      - run: .venv/bin/schedctl test plans/social --uri "$SCHEDCTL_TEST_NEO4J"
