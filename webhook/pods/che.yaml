# a Che workspace gets tools and a login script in its developer container, envFrom notwithstanding
metadata:
  generateName: workspace1a2b-6c8d-
  labels: { controller.devfile.io/devworkspace_id: workspace1a2b, controller.devfile.io/devworkspace_name: shop }
  annotations:
    katalogos.io/tools: jdk-11
spec:
  initContainers:
    - { name: init-persistent-home, image: udi }
    - { name: che-code-injector, image: che-code }
    - { name: project-clone, image: project-clone }
  containers:
    - name: tools
      image: udi
      envFrom:
        - configMapRef: { name: che-proxy-settings }
        - secretRef: { name: git-token }
      env:
        - { name: PROJECTS_ROOT, value: /projects }
      volumeMounts:
        - { name: claim-devworkspace, mountPath: /projects, subPath: workspace1a2b/projects }
        - { name: gitconfig, mountPath: /etc/gitconfig, subPath: gitconfig, readOnly: true }
    - name: che-gateway
      image: traefik
      envFrom:
        - configMapRef: { name: che-proxy-settings }
  volumes:
    - { name: claim-devworkspace, persistentVolumeClaim: { claimName: claim-devworkspace } }
    - { name: gitconfig, configMap: { name: devworkspace-gitconfig } }
---
world:
  images:
    udi: { PATH: "/home/tooling/.sdkman/candidates/java/current/bin:/usr/bin", JAVA_HOME: /home/tooling/.sdkman }
  ConfigMap:
    che-proxy-settings: { NO_PROXY: .svc }
  Secret:
    git-token: { GIT_TOKEN: hush }
loginShell: true
containers:
  tools:
    JAVA_HOME: /opt/katalogos/jdk/11
    PATH: /opt/katalogos/jdk/11/bin:/home/tooling/.sdkman/candidates/java/current/bin:/usr/bin
    GIT_TOKEN: hush
