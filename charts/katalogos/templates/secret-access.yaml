# Bound in a namespace, this lets a server read that namespace's Secrets by name.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "katalogos.clusterMetadata" (list . "secret-reader") | nindent 2 }}
rules:
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get]
{{- $access := .Values.secretAccess }}
{{- range $namespace := concat $access.pods $access.catalogs | uniq }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  namespace: {{ quote $namespace }}
  {{- include "katalogos.clusterMetadata" (list $ "secret-reader") | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ include "katalogos.name" $ }}-secret-reader
subjects:
  {{- if has $namespace $access.pods }}
  {{- include "katalogos.subject" (list $ "webhook") | nindent 2 }}
  {{- end }}
  {{- if has $namespace $access.catalogs }}
  {{- include "katalogos.subject" (list $ "manager") | nindent 2 }}
  {{- if eq $.Values.delivery "csi" }}
  {{- include "katalogos.subject" (list $ "driver") | nindent 2 }}
  {{- end }}
  {{- end }}
{{- end }}
