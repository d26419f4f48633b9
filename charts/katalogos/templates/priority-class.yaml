{{- if not .Values.priorityClassName }}
# Not system-node-critical, which some clusters allow only in kube-system.
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: {{ include "katalogos.name" . }}
  labels:
    {{- include "katalogos.labels" . | nindent 4 }}
value: 1000000000
description: Pods that ask for tools cannot start without these servers.
{{- end }}
