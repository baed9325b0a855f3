apiVersion: v1
kind: ServiceAccount
metadata:
  name: dask-operator
---
# Without these two rights the operator spends its first minute retrying. `make operator` adds the
# namespace to the name, so that installations in two namespaces do not share one binding.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: dask-operator
rules:
  - {apiGroups: [apiextensions.k8s.io], resources: [customresourcedefinitions], verbs: [list, watch]}
  - {apiGroups: [""], resources: [namespaces], verbs: [list, watch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: dask-operator
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: dask-operator}
subjects:
  - {kind: ServiceAccount, name: dask-operator}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: dask-operator
rules:
  # It keeps its progress in the annotations of all that it watches, and so it patches them.
  - {apiGroups: [kubernetes.dask.org], resources: [daskjobs, daskautoscalers], verbs: [get, list, watch, patch]}
  - {apiGroups: [kubernetes.dask.org], resources: [daskjobs/status, daskworkergroups/scale], verbs: [patch]}
  - {apiGroups: [kubernetes.dask.org], resources: [daskclusters], verbs: [get, list, watch, patch, create, delete]}
  - {apiGroups: [kubernetes.dask.org], resources: [daskworkergroups], verbs: [get, list, watch, patch, create]}
  - {apiGroups: [""], resources: [pods, services], verbs: [get, list, watch, patch, create]}
  - {apiGroups: [apps], resources: [deployments], verbs: [get, list, create, delete]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: dask-operator
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: dask-operator}
subjects:
  - {kind: ServiceAccount, name: dask-operator}
---
# Bound to no one. With Kubernetes' own `edit` role, it is all that a person needs for `make deploy`.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: dask-user
rules:
  - apiGroups: [kubernetes.dask.org]
    resources: [daskclusters, daskjobs, daskworkergroups]
    verbs: [get, list, watch, create, delete]
