#!/usr/bin/env bash
# Runs `ewdp run ARGUMENTS...` as a job on the cluster at RAY_API_SERVER_ADDRESS, and fails unless it succeeds.
# Paths are read on the cluster: a relative one is taken from the top of this checkout.
set -euo pipefail
cd "$(dirname "$0")/.."

export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
address=${RAY_API_SERVER_ADDRESS:?Set it to the dashboard of the cluster, such as http://127.0.0.1:8265}
job=ewdp-$(date -u +%Y%m%d-%H%M%S)-$$
# As one word, which no shell on the way can split or expand.
arguments=$(printf '%s\0' "${@:?Give the arguments of ewdp run}" | od -An -v -tx1 | tr -d ' \n')

ray job submit --address "$address" --submission-id "$job" \
  --runtime-env "${EWDP_RUNTIME_ENV:-jobs/runtime-env.yaml}" -- python jobs/run.py --hex "$arguments"

# `ray job submit` also exits 0 for a job that was stopped.
status=$(ray job status --address "$address" "$job" 2>&1)
[[ $status == *"'$job' succeeded"* ]] || { echo "$status" >&2; exit 1; }
