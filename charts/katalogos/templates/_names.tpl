{{- define "katalogos.name" -}}
{{- ternary .Release.Name (printf "%s-katalogos" .Release.Name) (contains "katalogos" .Release.Name) | trunc 49 | trimSuffix "-" -}}
{{- end }}

{{- define "katalogos.selector" -}}
app.kubernetes.io/name: katalogos
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "katalogos.labels" -}}
{{ include "katalogos.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{/* These take (list $ COMPONENT). */}}

{{- define "katalogos.componentSelector" -}}
{{ include "katalogos.selector" (first .) }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "katalogos.clusterMetadata" -}}
name: {{ include "katalogos.name" (first .) }}-{{ last . }}
labels:
  {{- include "katalogos.labels" (first .) | nindent 2 }}
  app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "katalogos.metadata" -}}
namespace: {{ (first .).Release.Namespace | quote }}
{{ include "katalogos.clusterMetadata" . }}
{{- end }}

{{- define "katalogos.subject" -}}
- kind: ServiceAccount
  namespace: {{ (first .).Release.Namespace | quote }}
  name: {{ include "katalogos.name" (first .) }}-{{ last . }}
{{- end }}
