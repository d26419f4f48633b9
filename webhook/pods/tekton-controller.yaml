# a pod from Tekton's controller keeps its mounts, and each step extends the pod template's PATH
# Trimmed from a real pod. test/platforms checks that the controller still makes this shape.
metadata:
  name: crowded-pod
  labels: { app.kubernetes.io/managed-by: tekton-pipelines, tekton.dev/taskRun: crowded }
  annotations:
    katalogos.io/tools: jdk-11
    tools.katalogos.io/step-run: jdk-17
spec:
  initContainers:
    - { name: prepare, image: entrypoint }
    - { name: place-scripts, image: shell }
    - { name: working-dir-initializer, image: workingdirinit }
  containers:
    - name: step-run
      image: app
      command: [/tekton/bin/entrypoint]
      env:
        - { name: PATH, value: "/from/pod-template:/bin" }
      volumeMounts:
        - { name: tekton-internal-bin, mountPath: /tekton/bin, readOnly: true }
        - { name: tekton-internal-run-0, mountPath: /tekton/run/0 }
        - { name: tekton-internal-workspace, mountPath: /workspace }
    - name: step-unnamed-1
      image: app
      command: [/tekton/bin/entrypoint]
      env:
        - { name: PATH, value: "/from/step:/bin" }
        - { name: PATH, value: "/from/pod-template:/bin" }
    - { name: sidecar-database, image: app }
  volumes:
    - { name: tekton-internal-bin, emptyDir: {} }
    - { name: tekton-internal-run-0, emptyDir: {} }
    - { name: tekton-internal-workspace, emptyDir: {} }
---
containers:
  step-run:
    PATH: /opt/katalogos/jdk/17/bin:/from/pod-template:/bin
  step-unnamed-1:
    PATH: /opt/katalogos/jdk/11/bin:/from/pod-template:/bin
