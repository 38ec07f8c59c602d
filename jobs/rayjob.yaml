# A KubeRay job on a cluster of its own, which is deleted afterwards:  kubectl apply -f jobs/rayjob.yaml
# It needs KubeRay 1.5.1 or newer, for authOptions.
# Set the image (built from jobs/Dockerfile), the bucket and the MLflow server. The secret ewdp-storage
# holds the bucket's credentials, such as AWS_ACCESS_KEY_ID. Only the head reads and writes files.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: ewdp
spec:
  entrypoint: >-
    ewdp run s3://my-bucket/elasticities.parquet --out 's3://my-bucket/runs/{date}' --previous latest
  # A second try gets a new cluster, and carries on from the checkpoints in the bucket.
  backoffLimit: 1
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        # The head's cores are kept for the driver.
        num-cpus: "0"
        # Without a count, Ray asks the cloud's metadata service about any TPU devices that it finds.
        resources: '"{\"TPU\": 0}"'
      template:
        metadata:
          annotations:
            ray-bootstrap-config: "{}"
        spec:
          # A head probes the metadata services of three clouds unless its home folder has this file.
          volumes:
            - name: bootstrap
              downwardAPI:
                items:
                  - path: ray_bootstrap_config.yaml
                    fieldRef: {fieldPath: "metadata.annotations['ray-bootstrap-config']"}
          containers:
            - name: ray-head
              image: registry.example.com/ewdp-ray:0.1.0
              volumeMounts:
                - name: bootstrap
                  mountPath: /home/ray/ray_bootstrap_config.yaml
                  subPath: ray_bootstrap_config.yaml
              env:
                - {name: MLFLOW_TRACKING_URI, value: "http://mlflow.example.com:5000"}
                # These stop the usage reports and downloads of Ray and MLflow.
                - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
                - {name: RAY_USAGE_STATS_REPORT_URL, value: disabled}
                - {name: RAY_GRAFANA_HOST, value: DISABLED}
                - {name: RAY_ENABLE_UV_RUN_RUNTIME_ENV, value: "0"}
                - {name: RAY_JOB_STOP_WAIT_TIME_S, value: "60"}
                - {name: MLFLOW_DISABLE_TELEMETRY, value: "true"}
                - {name: MLFLOW_MODEL_CATALOG_URI, value: ""}
              envFrom:
                - secretRef:
                    name: ewdp-storage
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
    workerGroupSpecs:
      - groupName: chains
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams:
          resources: '"{\"TPU\": 0}"'
        template:
          spec:
            containers:
              - name: ray-worker
                image: registry.example.com/ewdp-ray:0.1.0
                env:
                  - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
                  - {name: RAY_USAGE_STATS_REPORT_URL, value: disabled}
                  - {name: RAY_GRAFANA_HOST, value: DISABLED}
                  - {name: RAY_ENABLE_UV_RUN_RUNTIME_ENV, value: "0"}
                resources:
                  requests: {cpu: "8", memory: 16Gi}
                  limits: {cpu: "8", memory: 16Gi}
