# Studies, results and checkpoints. Every worker mounts it, so its class must allow ReadWriteMany.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: dcca-data
  namespace: dcca
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 100Gi
