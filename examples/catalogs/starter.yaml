# Tools taken from public images, with no packing: subPath picks the folder that holds each one.
# The tests check that this file is valid, but have never pulled these images.
#
# The JDKs and Node need glibc in the pod's image (Debian, Ubuntu, UBI); Node also needs libstdc++.
apiVersion: katalogos.io/v1alpha1
kind: ClusterSoftwareCatalog
metadata:
  name: starter
spec:
  pull: OnDemand
  tools:
    - name: jdk
      version: "11.0.21"
      description: Eclipse Temurin JDK
      image: docker.io/library/eclipse-temurin:11.0.21_9-jdk
      subPath: opt/java/openjdk
      env:
        JAVA_HOME: $(root)
    - name: jdk
      version: "17.0.9"
      description: Eclipse Temurin JDK
      image: docker.io/library/eclipse-temurin:17.0.9_9-jdk
      subPath: opt/java/openjdk
      env:
        JAVA_HOME: $(root)
    - name: jdk
      version: "21.0.1"
      default: true
      description: Eclipse Temurin JDK
      image: docker.io/library/eclipse-temurin:21.0.1_12-jdk
      subPath: opt/java/openjdk
      env:
        JAVA_HOME: $(root)
    - name: maven
      version: "3.6.3"
      description: Apache Maven
      image: docker.io/library/maven:3.6.3-jdk-11-slim
      subPath: usr/share/maven
      requires: [jdk]
      env:
        MAVEN_HOME: $(root)
    - name: maven
      version: "3.9.6"
      description: Apache Maven
      image: docker.io/library/maven:3.9.6-eclipse-temurin-21
      subPath: usr/share/maven
      requires: [jdk]
      env:
        MAVEN_HOME: $(root)
    - name: go
      version: "1.22.0"
      description: The Go toolchain
      image: docker.io/library/golang:1.22.0-alpine
      subPath: usr/local/go
      env:
        GOROOT: $(root)
    - name: node
      version: "22.11.0"
      description: Node.js and npm
      image: docker.io/library/node:22.11.0-bookworm-slim
      subPath: usr/local
    - name: shell
      version: "1.36.1"
      description: A static shell and the usual commands at /bin, for images that have none
      image: docker.io/library/busybox:1.36.1-musl
      subPath: bin
      mountPath: /bin
      prependPath:
        PATH: [$(root)]
