#!/usr/bin/env bash
# Each task first installs what it needs into .venv. Set PYTHON to choose the interpreter.
#
#   ./tasks.sh install             the package and the ewdp command
#   ./tasks.sh demo                from simulated sales to a decision
#   ./tasks.sh test [ARGS...]      the tests; ARGS go to pytest
#   ./tasks.sh lint                ruff, mypy and the direction of imports
#   ./tasks.sh benchmark [ARGS...] every benchmark; ARGS go to python -m benchmarks
set -euo pipefail
cd "$(dirname "$0")"
bin=$PWD/.venv/bin

install() {
  local stamp=.venv/installed-${1:-base} python=${PYTHON:-python3}
  if [[ ! -x $bin/pip ]]; then
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
      { echo "ewdp-ray needs Python 3.11 or newer. Name one: PYTHON=python3.12 $0 ..." >&2; exit 2; }
    "$python" -m venv .venv
  fi
  if [[ ! $stamp -nt pyproject.toml || ! $stamp -nt constraints.txt ]]; then
    echo "Installing into .venv, which takes a few minutes the first time." >&2
    "$bin/pip" install --quiet --constraint constraints.txt --editable ".${1:+[$1]}"
    touch "$stamp"
  fi
}

# The tests of the report and of MLflow's UI drive a real Chromium.
install_browser() {
  if command -v chromium >/dev/null; then
    return
  elif [[ $EUID == 0 ]] && grep -qsx ID=debian /etc/os-release; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends chromium >/dev/null
  else
    "$bin/playwright" install chromium
  fi
}

task=${1:-}
shift || true
case $task in
  install) install ;;
  demo)
    install
    "$bin/ewdp" run configs/demo.toml "$@"
    # Flags may have moved the run or changed its products.
    (($#)) || "$bin/ewdp" what-if runs/demo --price "Everyday Breakfast 200 g=-25%" --on promo
    ;;
  test)
    install test
    install_browser
    # The tests start hundreds of interpreters, each of which may otherwise parse the whole package.
    "$bin/python" -m compileall -q ewdp_ray
    # One process more than there are cores, since many tests wait for a server.
    "$bin/pytest" -q -n "$(($(getconf _NPROCESSORS_ONLN) < 3 ? 3 : 4))" --dist loadfile --no-loadscope-reorder "$@"
    ;;
  lint)
    install test
    "$bin/ruff" check .
    "$bin/ruff" format --check .
    "$bin/mypy"
    "$bin/lint-imports" --no-logo
    ;;
  benchmark)
    install benchmark
    "$bin/python" -m benchmarks "$@"
    ;;
  *)
    sed -n '2,8s/^# \{0,1\}//p' "$(basename "$0")" >&2
    exit 2
    ;;
esac
