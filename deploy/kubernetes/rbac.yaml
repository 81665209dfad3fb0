# What the scheduler, workers and runner are: it has no rights and no token.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: dcca-pod
  namespace: dcca
automountServiceAccountToken: false
---
# What a person needs to submit a DaskJob and read its log.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: dcca-submit
  namespace: dcca
rules:
  - apiGroups: [kubernetes.dask.org]
    resources: [daskjobs]
    verbs: [create, get, list, watch, delete]
  - apiGroups: [""]
    resources: [pods, pods/log]
    verbs: [get, list, watch]
  - apiGroups: [""]  # for each run's certificate; this does not allow reading any
    resources: [secrets]
    verbs: [create, delete]
---
# What `--cluster kubernetes.yaml` needs, to run a cluster and forward a port to its scheduler.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: dcca-connect
  namespace: dcca
rules:
  - apiGroups: [kubernetes.dask.org]
    resources: [daskclusters]
    verbs: [create, get, list, watch, delete]
  - apiGroups: [""]
    resources: [pods, pods/log, services]
    verbs: [get, list, watch]
  - apiGroups: [""]
    resources: [pods/portforward]
    verbs: [get, create]
  - apiGroups: [""]  # for each run's certificate; this does not allow reading any
    resources: [secrets]
    verbs: [create]
  - apiGroups: [apps]  # only to say why a pod was not made
    resources: [deployments]
    verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: dcca-submit
  namespace: dcca
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: dcca-submit
subjects:
  - apiGroup: rbac.authorization.k8s.io
    kind: Group
    name: dcca-users  # your own group
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: dcca-connect
  namespace: dcca
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: dcca-connect
subjects:
  - apiGroup: rbac.authorization.k8s.io
    kind: Group
    name: dcca-users  # your own group
