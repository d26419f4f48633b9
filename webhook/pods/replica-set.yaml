# a controller's pod gets volumes, mounts and variables, and keeps fields that the webhook does not know
metadata:
  generateName: build-7d9f-
  annotations:
    katalogos.io/tools: jdk-11, maven
spec:
  fieldOfTheFuture: { kept: true }
  containers:
    - name: app
      image: app
      env:
        - { name: TRUST_STORE, value: $(JAVA_HOME)/lib/cacerts, anotherNewField: 1 }
      volumeMounts:
        - { name: work, mountPath: /work }
  volumes:
    - { name: work, emptyDir: {} }
---
pod:
  metadata:
    generateName: build-7d9f-
    annotations:
      katalogos.io/tools: jdk-11, maven
      katalogos.io/resolved: "{\"format\":1,\"tools\":[\
        {\"name\":\"jdk\",\"version\":\"11\",\"catalog\":\"tools\",\"image\":\"registry.example.com/jdk:11\",\
        \"volume\":\"katalogos-jdk-11\",\"containers\":[\"app\"]},\
        {\"name\":\"maven\",\"version\":\"3.6\",\"catalog\":\"tools\",\"image\":\"registry.example.com/maven:3.6\",\
        \"volume\":\"katalogos-maven-3-6\",\"containers\":[\"app\"]}],\
        \"requests\":{\"app\":\"jdk-11,maven\"}}"
  spec:
    fieldOfTheFuture: { kept: true }
    containers:
      - name: app
        image: app
        env:
          - { name: JAVA_HOME, value: /opt/katalogos/jdk/11 }
          - { name: PATH, value: "/opt/katalogos/jdk/11/bin:/opt/katalogos/maven/3.6/bin:/image/bin" }
          - { name: TRUST_STORE, value: $(JAVA_HOME)/lib/cacerts, anotherNewField: 1 }
        volumeMounts:
          - { name: work, mountPath: /work }
          - { name: katalogos-jdk-11, mountPath: /opt/katalogos/jdk/11, readOnly: true }
          - { name: katalogos-maven-3-6, mountPath: /opt/katalogos/maven/3.6, readOnly: true }
    volumes:
      - { name: work, emptyDir: {} }
      - name: katalogos-jdk-11
        csi: { driver: tools.katalogos.io, readOnly: true, volumeAttributes: { image: "registry.example.com/jdk:11" } }
      - name: katalogos-maven-3-6
        csi:
          { driver: tools.katalogos.io, readOnly: true, volumeAttributes: { image: "registry.example.com/maven:3.6" } }
