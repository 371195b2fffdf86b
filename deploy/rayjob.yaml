# kubectl create secret generic tieline-ray --from-literal=auth_token="$(openssl rand -hex 32)"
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
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      containers:
        - name: submitter
          image: &image tieline:0.1.0
          env: &authentication
            - name: RAY_AUTH_MODE
              value: token
            - name: RAY_AUTH_TOKEN
              valueFrom:
                secretKeyRef: { name: tieline-ray, key: auth_token }
  submissionMode: K8sJobMode
  rayClusterSpec:
    rayVersion: "2.61.0"
    headGroupSpec:
      rayStartParams: {}
      template:
        spec:
          containers:
            - name: head
              image: *image
              env: *authentication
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
                env: *authentication
                resources: *resources
