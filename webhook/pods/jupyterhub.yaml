# a JupyterHub pod keeps conda on PATH, so that its bare command still starts
metadata:
  name: jupyter-ada
  labels: { app: jupyterhub, component: singleuser-server, hub.jupyter.org/username: ada }
  annotations:
    hub.jupyter.org/username: ada
    katalogos.io/tools: jdk-17 blas
spec:
  initContainers:
    - { name: block-cloud-metadata, image: network-tools }
  containers:
    - name: notebook
      image: base-notebook
      args: [jupyterhub-singleuser]
      env:
        - { name: JUPYTERHUB_USER, value: ada }
      volumeMounts: []
  volumes: []
---
world:
  images:
    base-notebook: { PATH: "/opt/conda/bin:/usr/bin:/bin" }
loginShell: true
containers:
  notebook:
    PATH: /opt/katalogos/jdk/17/bin:/opt/conda/bin:/usr/bin:/bin
    LD_LIBRARY_PATH: /opt/katalogos/blas/1/lib
