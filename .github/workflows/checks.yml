name: checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  make:
    name: ${{ matrix.targets }}
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        # The two Pythons resolve to different releases of JAX.
        include:
          - { python: "3.11", targets: lint docs }
          - { python: "3.13", targets: test test-long }
          - { python: "3.11", targets: test-end-to-end }
          - { python: "3.11", targets: test-gpu-compile }
          - { python: "3.13", targets: test-jax-releases }
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # Some tests take earlier releases from git.
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: make PYTHON=python ${{ matrix.targets }}
