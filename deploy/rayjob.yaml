# Needs KubeRay 1.6 or later, whose operator makes the token and gives it to every pod.
# kubectl apply -f deploy/rayjob.yaml
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: tieline
spec:
  # The summary goes to the job's log. Mount a volume at the --out folder to keep the rest.
  entrypoint: tieline run polish-40-flow --out /home/tieline/run --json
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600
  submissionMode: K8sJobMode
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions: { mode: token }
    headGroupSpec:
      rayStartParams: {}
      template:
        spec:
          containers:
            - name: head
              image: &image tieline:0.5.0
              resources: &resources
                requests: { cpu: "2", memory: 6Gi }
                limits: { cpu: "2", memory: 6Gi }
    workerGroupSpecs:
      - groupName: regions
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: *image
                resources: *resources
