apiVersion: v1
kind: Namespace
metadata:
  name: dcca
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
# A ceiling on all runs together. Each pod's own limits come from the profile.
apiVersion: v1
kind: ResourceQuota
metadata:
  name: dcca
  namespace: dcca
spec:
  hard:
    limits.cpu: "64"
    limits.memory: 128Gi
    services.loadbalancers: "0"
    services.nodeports: "0"
