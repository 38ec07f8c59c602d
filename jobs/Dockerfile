# The image of jobs/rayjob.yaml. From the top of the checkout:  docker build -f jobs/Dockerfile .
FROM rayproject/ray:2.61.0-py311
# No usage reports or downloads by Ray and MLflow, in any pod: the one that submits the job has this image too.
ENV RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled RAY_GRAFANA_HOST=DISABLED \
    RAY_ENABLE_UV_RUN_RUNTIME_ENV=0 MLFLOW_DISABLE_TELEMETRY=true MLFLOW_MODEL_CATALOG_URI=""
# A head probes the metadata services of three clouds unless its home folder has this file.
RUN echo '{}' > "$HOME/ray_bootstrap_config.yaml"
COPY --chown=ray pyproject.toml README.md /tmp/source/
COPY --chown=ray ewdp_ray /tmp/source/ewdp_ray
RUN pip install --no-cache-dir "/tmp/source[s3]"
