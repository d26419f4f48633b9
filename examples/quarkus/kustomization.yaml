# A Quarkus service, built and run in an image that has neither Java nor Maven.
#
#   kubectl apply -f examples/catalogs/starter.yaml
#   kubectl wait --for=condition=Ready clustersoftwarecatalog/starter
#   kubectl apply -k examples/quarkus
#   kubectl rollout status deployment/quarkus
#   kubectl port-forward service/quarkus 8080 &
#   curl --retry 5 --retry-connrefused localhost:8080
#
# Then move it to another base image, and keep the tools: kubectl set image deployment/quarkus app=IMAGE
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [quarkus.yaml]
configMapGenerator:
  - name: quarkus-source
    files: [pom.xml, Greeting.java]
