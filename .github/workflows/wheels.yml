name: Wheels

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions: {}

defaults:
  run:
    shell: bash

jobs:
  checks:
    runs-on: ubuntu-24.04
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/run

  wheel:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15-intel, macos-15, windows-2025]
        extras: ["[test]"]
        include:
          # VTK and ITK, which read our files back in the tests, have no wheels for this platform.
          - os: windows-11-arm
            extras: ""
            tests: tests/core/test_kernels.py tests/synthesis/test_synthesize.py tests/synthesis/test_methods.py tests/synthesis/test_phases.py
    runs-on: ${{ matrix.os }}
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Build for manylinux
        if: runner.os == 'Linux'
        run: .ci/dist
      - name: Build
        if: runner.os != 'Linux'
        run: |
          python -m pip install "maturin>=1.9,<2"
          maturin build --release --locked --out dist
      - name: Test the kernels
        run: cargo test --locked -p volsynth-core
      - name: Test the wheel
        env:
          EXTRAS: ${{ matrix.extras }}
          TESTS: ${{ matrix.tests }}
        run: |
          python -m pip install "$(echo dist/*.whl)$EXTRAS" hypothesis pytest-xdist
          # shellcheck disable=SC2086
          python -m pytest -n auto $TESTS
          volsynth demo "$RUNNER_TEMP/demo"
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.os }}
          path: dist/*.whl
          if-no-files-found: error
      - uses: actions/upload-artifact@v4
        if: matrix.os == 'ubuntu-24.04'
        with:
          name: sdist
          path: dist/*.tar.gz
          if-no-files-found: error

  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [checks, wheel]
    runs-on: ubuntu-24.04
    environment: pypi
    permissions:
      id-token: write # Trusted publishing: no token is stored.
    steps:
      - uses: actions/download-artifact@v4
        with:
          path: dist
          merge-multiple: true
      - name: The tag names the version that was built
        run: test -f "dist/volsynth-${GITHUB_REF_NAME#v}.tar.gz"
      - uses: pypa/gh-action-pypi-publish@release/v1
