# a pod from KubeSpawner, which has variables without a value, gets tools and a login script
# Trimmed from a real pod. test/platforms checks that KubeSpawner still makes this shape.
metadata:
  name: jupyter-ada
  labels:
    app.kubernetes.io/component: singleuser-server
    app.kubernetes.io/managed-by: kubespawner
    component: singleuser-server
    hub.jupyter.org/servername: ""
  annotations:
    hub.jupyter.org/username: ada
    katalogos.io/tools: jdk-17, maven
spec:
  initContainers: []
  containers:
    - name: notebook
      image: notebook
      args: [jupyterhub-singleuser]
      env:
        - { name: JUPYTERHUB_HOST }
        - { name: JUPYTERHUB_OAUTH_CLIENT_ALLOWED_SCOPES, value: "[]" }
        - { name: JUPYTERHUB_USER, value: ada }
      lifecycle: {}
      volumeMounts:
        - { name: home, mountPath: /home/jovyan }
  volumes:
    - { name: home, emptyDir: {} }
---
world:
  images:
    notebook: { PATH: "/opt/conda/bin:/usr/bin" }
loginShell: true
containers:
  notebook:
    PATH: /opt/katalogos/jdk/17/bin:/opt/katalogos/maven/3.6/bin:/opt/conda/bin:/usr/bin
    JUPYTERHUB_HOST: ""
