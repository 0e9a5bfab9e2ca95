name: CI

on:
  push:
    branches: [main]
  pull_request:
  # The newest stage is unpinned, so a release elsewhere can break it.
  schedule:
    - cron: "0 5 * * 1"

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 25
    strategy:
      fail-fast: false
      matrix:
        include:
          - { stage: oldest, python: "3.11" }
          - { stage: newest, python: "3.13" }
          - { stage: packages, python: "3.13" }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: .ci/run ${{ matrix.stage }}
        env:
          SCSRCA_DOWNLOAD: "1"
