# A second wall behind each run's certificate: only dcca's own pods may connect to a scheduler or a worker.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dcca
  namespace: dcca
spec:
  podSelector: {}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: dcca
