# Maven compiles and runs a Java program in an image that has neither, as a non-root user.
#
#   kubectl apply -f examples/catalogs/starter.yaml
#   kubectl wait --for=condition=Ready clustersoftwarecatalog/starter
#   kubectl apply -f examples/deployment/hello.yaml
#   kubectl logs -f deployment/hello
#
# Then change jdk-17 to jdk-21 below, and apply the file again.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: hello
spec:
  selector:
    matchLabels: { app: hello }
  template:
    metadata:
      labels: { app: hello }
      annotations:
        katalogos.io/tools: jdk-17, maven
    spec:
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: hello
          image: debian:bookworm-slim
          workingDir: /work
          command:
            - sh
            - -ec
            - |
              install -D /source/Hello.java src/main/java/Hello.java
              install /source/pom.xml .
              mvn --batch-mode --quiet compile
              exec java -cp target/classes Hello
          env:
            # User 1000 has no home in this image, and Maven wants one.
            - { name: JAVA_TOOL_OPTIONS, value: -Duser.home=/work }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: source, mountPath: /source }
            - { name: work, mountPath: /work }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: source, configMap: { name: hello } }
        - { name: work, emptyDir: {} }
        - { name: tmp, emptyDir: {} }
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: hello
data:
  Hello.java: |
    public class Hello {
      public static void main(String[] args) throws InterruptedException {
        System.out.println("Hello from Java " + Runtime.version().feature() + " in " + System.getProperty("java.home"));
        Thread.currentThread().join();
      }
    }
  pom.xml: |
    <project xmlns="http://maven.apache.org/POM/4.0.0">
      <modelVersion>4.0.0</modelVersion>
      <groupId>com.example</groupId>
      <artifactId>hello</artifactId>
      <version>1</version>
      <properties>
        <maven.compiler.release>11</maven.compiler.release>
        <project.build.sourceEncoding>UTF-8</project.build.sourceEncoding>
      </properties>
      <build>
        <plugins>
          <plugin>
            <artifactId>maven-resources-plugin</artifactId>
            <version>3.3.1</version>
          </plugin>
          <plugin>
            <artifactId>maven-compiler-plugin</artifactId>
            <version>3.13.0</version>
          </plugin>
        </plugins>
      </build>
    </project>
