# a Tekton pod gives each step its own JDK, extends the last of two PATHs, and leaves the rest alone
metadata:
  name: build-pod
  labels: { app.kubernetes.io/managed-by: tekton-pipelines, tekton.dev/taskRun: build }
  annotations:
    pipeline.tekton.dev/release: v1
    katalogos.io/tools: maven, jdk-17
    tools.katalogos.io/step-legacy: jdk-11
spec:
  initContainers:
    - { name: prepare, image: entrypoint }
    - { name: place-scripts, image: shell }
    - { name: working-dir-initializer, image: workingdirinit }
    - { name: sidecar-native, image: redis, restartPolicy: Always }
  containers:
    - name: step-legacy
      image: app
      command: [/tekton/bin/entrypoint]
      volumeMounts:
        - { name: tekton-internal-bin, mountPath: /tekton/bin, readOnly: true }
        - { name: tekton-internal-workspace, mountPath: /workspace }
    - name: step-unnamed-1
      image: app
      env:
        - { name: PATH, value: /from/step }
        - { name: PATH, value: /from/pod-template }
    - { name: sidecar-database, image: postgres }
  volumes:
    - { name: tekton-internal-bin, emptyDir: {} }
    - { name: tekton-internal-workspace, emptyDir: {} }
---
containers:
  step-legacy:
    JAVA_HOME: /opt/katalogos/jdk/11
    PATH: /opt/katalogos/jdk/11/bin:/opt/katalogos/maven/3.6/bin:/image/bin
  step-unnamed-1:
    JAVA_HOME: /opt/katalogos/jdk/17
    PATH: /opt/katalogos/maven/3.6/bin:/opt/katalogos/jdk/17/bin:/from/pod-template
