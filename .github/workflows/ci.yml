name: CI
on: [push, pull_request]

jobs:
  linux:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: { python-version: "3.12" }
      - run: sudo apt-get update && sudo apt-get install --yes age && docker pull python:3.12-slim
      # Network and mount namespaces need root.
      - run: sudo --preserve-env=CI env "PATH=$PATH" make test PYTHON=python

  elsewhere:
    strategy:
      fail-fast: false
      matrix: { os: [macos-latest, windows-latest] }
    runs-on: ${{ matrix.os }}
    env: { LSLAPICFG: tests/lsl_api.cfg, PYTHONUTF8: "1" }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: { python-version: "3.12" }
      - run: pip install ".[dev]"
      # The tests in tests/system and tests/api send POSIX signals and use namespaces.
      - run: pytest tests/formats tests/runtime tests/services --deselect tests/services/test_feedback.py
      - run: earstream demo --seconds 12 --no-browser
