# One Task, one image without Java, and a different JDK in each step.
#
#   kubectl apply -f examples/catalogs/starter.yaml
#   kubectl wait --for=condition=Ready clustersoftwarecatalog/starter
#   kubectl apply -f examples/tekton/task.yaml
#   kubectl wait --for=condition=Succeeded --timeout=5m taskrun/two-jdks
#   kubectl logs two-jdks-pod -c step-run
apiVersion: tekton.dev/v1
kind: Task
metadata:
  name: two-jdks
  annotations:
    katalogos.io/tools: jdk-17
    # Tekton names each step's container step-NAME.
    tools.katalogos.io/step-run: jdk-21
spec:
  workspaces:
    - name: source
  stepTemplate:
    image: debian:bookworm-slim
    workingDir: $(workspaces.source.path)
    securityContext:
      allowPrivilegeEscalation: false
      capabilities: { drop: [ALL] }
  steps:
    - name: compile
      script: |
        cat > Hello.java <<'END'
        class Hello {
          public static void main(String[] args) {
            System.out.println("Running on Java " + Runtime.version().feature());
          }
        }
        END
        javac -version Hello.java
    - name: run
      script: java -cp . Hello
---
apiVersion: tekton.dev/v1
kind: TaskRun
metadata:
  name: two-jdks
spec:
  taskRef: { name: two-jdks }
  workspaces:
    - { name: source, emptyDir: {} }
  podTemplate:
    securityContext:
      runAsNonRoot: true
      runAsUser: 1000
      seccompProfile: { type: RuntimeDefault }
