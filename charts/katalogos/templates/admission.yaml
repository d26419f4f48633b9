{{- define "katalogos.admissionMetadata" -}}
{{ include "katalogos.clusterMetadata" (list . "webhook") }}
{{- if eq .Values.certificates.source "certManager" }}
annotations:
  cert-manager.io/inject-ca-from: {{ .Release.Namespace }}/{{ include "katalogos.name" . }}-webhook
{{- end }}
{{- end }}

{{/* Takes (list $ PATH). */}}
{{- define "katalogos.admissionClient" -}}
{{- $ := first . -}}
admissionReviewVersions: [v1]
sideEffects: None
clientConfig:
  service:
    namespace: {{ $.Release.Namespace | quote }}
    name: {{ include "katalogos.name" $ }}-webhook
    path: {{ last . }}
  {{- if eq $.Values.certificates.source "secret" }}
  caBundle: {{ required "certificates.source is secret, so set certificates.secret.caBundle" $.Values.certificates.secret.caBundle | b64enc }}
  {{- end }}
namespaceSelector:
  matchExpressions:
    - key: kubernetes.io/metadata.name
      operator: NotIn
      values: {{ concat (list "kube-system" $.Release.Namespace) $.Values.webhook.excludedNamespaces | uniq | toJson }}
{{- end }}

{{- $isOurs := "key.startsWith('katalogos.io/') || key.startsWith('tools.katalogos.io/')" -}}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  {{- include "katalogos.admissionMetadata" . | nindent 2 }}
webhooks:
  - name: tools.katalogos.io
    {{- include "katalogos.admissionClient" (list . "/mutate") | nindent 4 }}
    failurePolicy: Fail
    reinvocationPolicy: IfNeeded
    timeoutSeconds: 10
    rules:
      - { operations: [CREATE], apiGroups: [""], apiVersions: [v1], resources: [pods], scope: Namespaced }
    matchConditions:
      - name: asks-for-tools
        expression: >-
          has(object.metadata.annotations) &&
          object.metadata.annotations.exists(key, {{ $isOurs }})
{{- if .Values.webhook.workloadWarnings }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  {{- include "katalogos.admissionMetadata" . | nindent 2 }}
webhooks:
  - name: workloads.katalogos.io
    {{- include "katalogos.admissionClient" (list . "/warn") | nindent 4 }}
    failurePolicy: Ignore
    timeoutSeconds: 2
    rules:
      - operations: [CREATE, UPDATE]
        apiGroups: [apps]
        apiVersions: [v1]
        resources: [deployments, statefulsets, daemonsets]
        scope: Namespaced
      - operations: [CREATE, UPDATE]
        apiGroups: [batch]
        apiVersions: [v1]
        resources: [jobs, cronjobs]
        scope: Namespaced
    matchConditions:
      - name: mentions-tools
        expression: >-
          [
            object.metadata.?annotations,
            object.spec.?template.?metadata.?annotations,
            object.spec.?jobTemplate.?metadata.?annotations,
            object.spec.?jobTemplate.?spec.?template.?metadata.?annotations
          ].exists(found, found.hasValue() && found.value().exists(key, {{ $isOurs }}))
{{- end }}
