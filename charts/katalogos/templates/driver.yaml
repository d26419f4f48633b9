{{- define "katalogos.driver.clusterRules" }}
{{ include "katalogos.readCatalogs" . }}
- apiGroups: [""]
  resources: [nodes]
  verbs: [get{{ if .Values.driver.startupTaint }}, patch{{ end }}]
{{- end }}

{{- define "katalogos.driver.rules" }}
{{ include "katalogos.readPullSecrets" . }}
{{- end }}

{{- if eq .Values.delivery "csi" }}
{{- $self := list . "driver" }}
{{- $driver := .Values.driver }}
{{- $folders := dict
  "pods" (print $driver.kubeletDir "/pods")
  "plugin" (print $driver.kubeletDir "/plugins/" $driver.name)
  "registration" (print $driver.kubeletDir "/plugins_registry")
  "state" $driver.stateDir }}
{{- include "katalogos.account" $self }}
---
apiVersion: storage.k8s.io/v1
kind: CSIDriver
metadata:
  name: {{ $driver.name }}
  labels:
    {{- include "katalogos.labels" . | nindent 4 }}
    security.openshift.io/csi-ephemeral-volume-profile: restricted
spec:
  attachRequired: false
  # The driver authorises a volume by its pod's namespace, which only this makes trustworthy.
  podInfoOnMount: true
  volumeLifecycleModes: [Ephemeral]
  # Changing the owner of a writable tool would copy every file of it.
  fsGroupPolicy: None
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "katalogos.metadata" $self | nindent 2 }}
spec:
  updateStrategy:
    rollingUpdate: { maxUnavailable: 10% }
  selector:
    matchLabels:
      {{- include "katalogos.componentSelector" $self | nindent 6 }}
  template:
    metadata:
      {{- include "katalogos.podMetadata" $self | nindent 6 }}
    spec:
      {{- include "katalogos.pod" $self | nindent 6 }}
      containers:
        - {{ include "katalogos.container" $self | indent 10 | trim }}
            - --node-id=$(NODE_NAME)
            - --driver-name={{ $driver.name }}
            - {{ print "--kubelet-dir=" $driver.kubeletDir | quote }}
            - {{ print "--state-dir=" $driver.stateDir | quote }}
            - --keep-unused={{ $driver.keepUnused }}
            - --prefetch-spread={{ $driver.prefetchSpread }}
            - --writable-limit={{ $driver.writable.limit }}
            - --writable-medium={{ $driver.writable.medium }}
            {{- with $driver.storeBudget }}
            - --store-budget={{ . }}
            {{- end }}
            {{- with $driver.startupTaint }}
            - --startup-taint={{ . }}
            {{- end }}
            {{- if $driver.contentStore }}
            - --content-store=/etc/katalogos/content-store
            {{- end }}
          ports:
            - { name: metrics, containerPort: 9090 }
          securityContext:
            # Kubernetes lets mounts reach the node only from a privileged container.
            privileged: true
            runAsUser: 0
            runAsGroup: 0
            readOnlyRootFilesystem: true
          volumeMounts:
            # At the node's own paths, which are the ones that the kubelet speaks of.
            {{- range $name, $path := $folders }}
            - name: {{ $name }}
              mountPath: {{ quote $path }}
              {{- if eq $name "pods" }}
              mountPropagation: Bidirectional
              {{- end }}
            {{- end }}
            {{- if $driver.contentStore }}
            - { name: content-store, mountPath: /etc/katalogos/content-store, readOnly: true }
            {{- end }}
            {{- include "katalogos.volumeMounts" $self | indent 12 }}
      volumes:
        {{- range $name, $path := $folders }}
        - name: {{ $name }}
          hostPath:
            path: {{ quote $path }}
            {{- /* The kubelet's own folders must exist, so that a wrong kubeletDir stops the pod. */}}
            type: {{ ternary "Directory" "DirectoryOrCreate" (has $name (list "pods" "registration")) }}
        {{- end }}
        {{- with $driver.contentStore }}
        - name: content-store
          hostPath: { path: {{ quote . }}, type: Directory }
        {{- end }}
        {{- include "katalogos.volumes" $self | indent 8 }}
{{- end }}
