# The checks of CI, with the tools of the `lint` extra. Turn them on with `pre-commit install`.
repos:
  - repo: local
    hooks:
      - id: style
        name: ruff check
        entry: .ci/lint style
        language: system
        files: \.(py|toml)$
        pass_filenames: false
      - id: format
        name: ruff format
        entry: .ci/lint format
        language: system
        files: \.(py|toml|md)$
        pass_filenames: false
      - id: imports
        name: import-linter
        entry: .ci/lint imports
        language: system
        files: \.(py|toml)$
        pass_filenames: false
      - id: types
        name: mypy
        entry: .ci/lint types
        language: system
        files: \.(py|toml)$
        pass_filenames: false
