name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  source:
    name: Tests, lint and types from source
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: .ci/run

  wheels:
    name: Build and check the wheels
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make wheels
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist/

  test:
    name: Tests on ${{ matrix.wheel }}
    needs: wheels
    runs-on: ${{ matrix.system }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { system: ubuntu-latest, wheel: manylinux_2_17_x86_64 }
          - { system: ubuntu-24.04-arm, wheel: manylinux_2_17_aarch64 }
          - { system: windows-latest, wheel: win_amd64 }
          - { system: macos-latest, wheel: macosx_11_0_arm64 }
          - { system: macos-15-intel, wheel: macosx_11_0_x86_64 }
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - uses: actions/download-artifact@v5
        with:
          name: dist
          path: dist/
      - name: Install the wheel
        env:
          PLATFORM: ${{ matrix.wheel }}
        run: |
          wheel=$(echo dist/*-"$PLATFORM".whl)
          python -m pip install "${wheel}[dev]"
          # The tests import the checkout, so it needs the wheel's kernels too.
          python -m zipfile --extract "$wheel" .
      - run: denoise --version | grep "compiled C"
      - run: python -m pytest --numprocesses auto

  release:
    name: Attach the wheels to a draft release
    if: github.ref_type == 'tag'
    needs: [source, test]
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v5
        with:
          name: dist
          path: dist/
      - run: gh release create "$GITHUB_REF_NAME" dist/* --draft --verify-tag --repo "$GITHUB_REPOSITORY"
        env:
          GH_TOKEN: ${{ github.token }}
