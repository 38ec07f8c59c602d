# For a cluster that has Ray 2.52 or newer, but not ewdp-ray. Submit from the top of the checkout.
# Ray uploads the checkout, without its git-ignored files, and installs it once on each node.
working_dir: .
excludes: [/benchmarks, /docs, /tests]
pip:
  - ewdp-ray[s3] @ file://${RAY_RUNTIME_ENV_CREATE_WORKING_DIR}
# These reach only the job's own processes. docs/operations.md says how to start a head that contacts nobody.
env_vars:
  RAY_USAGE_STATS_ENABLED: "0"
  RAY_USAGE_STATS_REPORT_URL: disabled
  RAY_GRAFANA_HOST: DISABLED
  RAY_ENABLE_UV_RUN_RUNTIME_ENV: "0"
  MLFLOW_DISABLE_TELEMETRY: "true"
  MLFLOW_MODEL_CATALOG_URI: ""
  # The seconds that `ray job stop` allows for saving the chains. Its default is 3.
  RAY_JOB_STOP_WAIT_TIME_S: "60"
config:
  setup_timeout_seconds: 1200
