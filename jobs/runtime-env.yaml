# For a cluster that has Ray 2.61 but not ewdp-ray. Submit from the top of the checkout.
# Ray uploads the checkout, without its git-ignored files, and installs it once on each node.
working_dir: .
excludes: [/benchmarks, /docs, /tests]
pip:
  - ewdp-ray[s3] @ file://${RAY_RUNTIME_ENV_CREATE_WORKING_DIR}
config:
  setup_timeout_seconds: 1200
