# Use with `dcca cluster render deploy/kubernetes.yaml -- tune ... | kubectl create -f -`.
kind: kubernetes

image: registry.example.org/dcca:0.1.0  # yours, built from deploy/Dockerfile
name: dcca-run                          # of the DaskJob; give each run its own
namespace: dcca
service_account: dcca-pod

workers: 8
threads: 4          # the CPU request and limit of each worker
memory: 4GB         # its memory request and limit
driver_memory: 4GB  # those of the pod that runs the command
timeout: 15m        # give up after this long without any worker

# Storage on a volume: commands run in mount_path, so relative paths lie on it.
volume_claim: dcca-data
mount_path: /data

# Or on S3, with stores given as s3://bucket/study.zarr:
# secret: dcca-s3   # its keys become environment variables
# env: {AWS_ENDPOINT_URL: "https://s3.example.org"}
