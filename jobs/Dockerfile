# The image of jobs/rayjob.yaml. From the top of the checkout:  docker build -f jobs/Dockerfile .
FROM rayproject/ray:2.61.0-py311
COPY --chown=ray pyproject.toml README.md /tmp/source/
COPY --chown=ray ewdp_ray /tmp/source/ewdp_ray
RUN pip install --no-cache-dir "/tmp/source[s3]"
