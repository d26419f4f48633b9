{{/* Each source has a Secret of its own, so that changing the source hands none over. */}}
{{- define "katalogos.tlsSecret" -}}
{{- if eq .Values.certificates.source "secret" -}}
{{ required "certificates.source is secret, so set certificates.secret.name" .Values.certificates.secret.name }}
{{- else -}}
{{ include "katalogos.name" . }}-{{ ternary "webhook" "webhook-tls" (eq .Values.certificates.source "selfManaged") }}
{{- end }}
{{- end }}

{{- $name := include "katalogos.name" . }}
{{- if eq .Values.certificates.source "selfManaged" }}
# The webhook fills this in, and keeps the caBundle of its configurations right. So the chart renders no key, and
# the same text each time.
apiVersion: v1
kind: Secret
metadata:
  {{- include "katalogos.metadata" (list . "webhook") | nindent 2 }}
type: Opaque
{{- else if eq .Values.certificates.source "certManager" }}
{{- $issuer := .Values.certificates.certManager.issuerRef }}
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "katalogos.metadata" (list . "webhook") | nindent 2 }}
spec:
  secretName: {{ include "katalogos.tlsSecret" . }}
  dnsNames: [{{ $name }}-webhook.{{ .Release.Namespace }}.svc]
  privateKey: { algorithm: ECDSA, rotationPolicy: Always }
  issuerRef: {{ $issuer | default (dict "kind" "Issuer" "name" (print $name "-ca")) | toJson }}
{{- if not $issuer }}
---
# A long-lived CA, so that renewing the serving certificate never changes what the API server trusts.
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "katalogos.metadata" (list . "ca") | nindent 2 }}
spec:
  ca: { secretName: {{ $name }}-ca }
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "katalogos.metadata" (list . "ca") | nindent 2 }}
spec:
  isCA: true
  commonName: {{ $name }}-ca
  secretName: {{ $name }}-ca
  duration: 87600h
  privateKey: { algorithm: ECDSA, rotationPolicy: Never }
  issuerRef: { kind: Issuer, name: {{ $name }}-self-signed }
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "katalogos.metadata" (list . "self-signed") | nindent 2 }}
spec:
  selfSigned: {}
{{- end }}
{{- end }}
