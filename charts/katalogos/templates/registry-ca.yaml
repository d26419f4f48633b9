{{- if .Values.registries.ca }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "katalogos.metadata" (list . "registry-ca") | nindent 2 }}
data:
  ca.crt: {{ quote .Values.registries.ca }}
{{- end }}
