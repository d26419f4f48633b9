apiVersion: apps/v1
kind: Deployment
metadata:
  name: quarkus
spec:
  selector:
    matchLabels: { app: quarkus }
  template:
    metadata:
      labels: { app: quarkus }
      annotations:
        katalogos.io/tools: jdk-17, maven-3.9
    spec:
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: app
          image: debian:bookworm-slim
          workingDir: /work
          command:
            - sh
            - -ec
            - |
              mkdir -p src/main/java/example
              cp /source/Greeting.java src/main/java/example
              cp /source/pom.xml .
              mvn --batch-mode package
              exec java -jar target/quarkus-app/quarkus-run.jar
          env:
            # User 1000 has no home in this image, and Maven wants one.
            - { name: JAVA_TOOL_OPTIONS, value: -Duser.home=/work }
          readinessProbe:
            httpGet: { port: 8080 }
            periodSeconds: 2
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: source, mountPath: /source }
            - { name: work, mountPath: /work }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: source, configMap: { name: quarkus-source } }
        - { name: work, emptyDir: {} }
        - { name: tmp, emptyDir: {} }
---
apiVersion: v1
kind: Service
metadata:
  name: quarkus
spec:
  selector: { app: quarkus }
  ports:
    - port: 8080
