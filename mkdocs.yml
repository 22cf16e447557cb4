site_name: schedctl
site_dir: build/manual
strict: true
use_directory_urls: false # so that the built pages can be opened as files
exclude_docs: |
  assets/*.py
  __pycache__/
hooks:
  - docs/assets/hooks.py
theme:
  name: mkdocs
  highlightjs: false # it would be fetched from another host
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - Writing tests with init: guides/init.md
      - Query files: guides/query-files.md
      - Migrations: guides/migrations.md
      - --update and fmt: guides/update-fmt.md
      - Strict mode: guides/strict.md
      - Watch mode: guides/watch.md
      - Editors: guides/editors.md
      - History: guides/history.md
      - Mutation testing: guides/mutation.md
      - Baselines: guides/baselines.md
      - Services: guides/services.md
      - The daemon: guides/daemon.md
      - The web page: guides/web-ui.md
      - Monitoring: guides/monitoring.md
      - Scaling out: guides/scaling.md
      - Coding agents: guides/mcp.md
      - pgTAP files: guides/pgtap.md
      - sqllogictest files: guides/sqllogictest.md
      - Migrating from scaf: guides/migrating-from-scaf.md
  - Reference:
      - The .scaf language: reference/scaf-language.md
      - Comparison: reference/comparison.md
      - Scenario format: reference/scenario-format.md
      - Service suite format: reference/e2e-format.md
      - Command line: reference/cli.md
      - Config: reference/config.md
      - Databases: reference/databases.md
      - MySQL and MariaDB: reference/mysql.md
      - Cypher and Neo4j: reference/cypher.md
      - Trino: reference/trino.md
      - Output: reference/output.md
      - HTTP API: reference/http-api.md
      - Python API: reference/python-api.md
  - Design:
      - Isolation: design/isolation.md
      - How often setups run: design/setups.md
      - Architecture: design/architecture.md
      - Performance: design/performance.md
  - Extending:
      - Dialects: extending/dialects.md
      - Suite formats: extending/suite-formats.md
      - Expectations: extending/expectations.md
  - Glossary: glossary.md
  - Upgrade notes: upgrading.md
  - Compatibility: compatibility.md
