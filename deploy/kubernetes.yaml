# Needs the Dask Kubernetes operator, your build of the image, and a Secret `coverdex-s3` with the AWS_* variables.
# A scheduler runs any code that is sent to it: it has a ClusterIP only, and the policy admits only Coverdex's
# own pods and the operator.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: coverdex
  labels: { app: coverdex }
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 10001 }
      containers:
        - name: scheduler
          image: registry.example.com/coverdex:0.4.0
          # The operator looks up the port http-dashboard to scale. It is served even without the dashboard's pages.
          args: [dask, scheduler, --no-dashboard, --dashboard-address, ":8787"]
          ports:
            - { name: tcp-comm, containerPort: 8786, protocol: TCP }
            - { name: http-dashboard, containerPort: 8787, protocol: TCP }
          readinessProbe:
            httpGet: { port: http-dashboard, path: /health }
          resources:
            requests: { cpu: "1", memory: 1Gi }
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: coverdex
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
  worker:
    replicas: 8
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 10001 }
      containers:
        - name: worker
          image: registry.example.com/coverdex:0.4.0
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --no-dashboard]
          envFrom:
            - secretRef: { name: coverdex-s3 }
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 3Gi }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: coverdex
spec:
  podSelector:
    matchLabels: { dask.org/cluster-name: coverdex }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { dask.org/cluster-name: coverdex }
        - podSelector:
            matchLabels: { app: coverdex-ingest }
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: dask-operator }
---
apiVersion: batch/v1
kind: Job
metadata:
  name: coverdex-ingest
spec:
  backoffLimit: 6 # a killed pod's lock lasts a minute
  template:
    metadata:
      labels: { app: coverdex-ingest }
    spec:
      restartPolicy: Never
      terminationGracePeriodSeconds: 120
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 10001 }
      containers:
        - name: ingest
          image: registry.example.com/coverdex:0.4.0
          # Status 1 also stands for a finished ingest that skipped a bad file, which no retry would mend. So its
          # report decides: the Job fails if there is none, if no track was indexed, or if the storage was away.
          command:
            - sh
            - -c
            - |
              file=$(mktemp)
              trap 'kill $!; wait $!; exit 143' TERM # on which the ingest commits its work and removes its lock
              coverdex ingest "$@" --json >"$file" &
              wait $!
              status=$?
              report=$(cat "$file")
              printf '%s\n' "$report"
              case $report in "" | *'"tracks": 0,'* | *"try again later"*) exit $status ;; esac
            - ingest
          args: ["s3://my-bucket/catalog", "s3://my-bucket/music", --scheduler, "tcp://coverdex-scheduler:8786"]
          envFrom:
            - secretRef: { name: coverdex-s3 }
          resources:
            requests: { cpu: "2", memory: 8Gi }
