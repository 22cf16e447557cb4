# These run the tools that `make hooks` puts in .venv, so their versions are those of CI.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy, import-linter and ESLint
        entry: make --silent lint
        language: system
        types_or: [python, toml, javascript]
        pass_filenames: false
      - id: fmt
        name: schedctl fmt
        entry: .venv/bin/schedctl fmt --check plans
        language: system
        files: \.scaf$
        pass_filenames: false
