# A Che workspace whose JDK and Maven come from the catalog, in place of those in its image.
# Put this file at the top of a Git repository, and open the repository's URL in Che.
schemaVersion: 2.2.0
metadata:
  name: java
attributes:
  pod-overrides:
    metadata:
      annotations:
        katalogos.io/tools: jdk-17, maven-3.9
components:
  - name: tools
    container:
      image: quay.io/devfile/universal-developer-image:ubi9-latest
      memoryLimit: 2Gi
commands:
  - id: versions
    exec:
      component: tools
      commandLine: mvn --version
      workingDir: ${PROJECTS_ROOT}
