# Serves a hundred million tracks: 500 shards on 20 workers, of which four may be lost. See docs/deployment.md.
# Needs the Dask Kubernetes operator, your build of the image, a Secret `coverdex-token` with COVERDEX_TOKEN, and a
# claim `coverdex-catalog` that every node can mount. Keep the number of workers fixed: an autoscaler sees no queries.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: coverdex-search
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 10001 }
      containers:
        - name: scheduler
          image: registry.example.com/coverdex:0.4.0
          args: [dask, scheduler, --no-dashboard, --dashboard-address, ":8787"]
          env: # queries wait this long for a worker that has fallen silent
            - { name: DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL, value: 60s }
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
        dask.org/cluster-name: coverdex-search
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
  worker:
    replicas: 20
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 10001 }
      containers:
        - name: worker
          image: registry.example.com/coverdex:0.4.0
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "4", --memory-limit, 32GB, --no-dashboard]
          volumeMounts: [{ name: catalog, mountPath: /catalog, readOnly: true }]
          resources:
            requests: { cpu: "4", memory: 32Gi }
            limits: { memory: 36Gi }
      volumes: [{ name: catalog, persistentVolumeClaim: { claimName: coverdex-catalog, readOnly: true } }]
---
# A scheduler and its workers run any code that is sent to them. The service must reach both.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: coverdex-search
spec:
  podSelector:
    matchLabels: { dask.org/cluster-name: coverdex-search }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { dask.org/cluster-name: coverdex-search }
        - podSelector:
            matchLabels: { app: coverdex-web }
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: dask-operator }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: coverdex-web
spec:
  replicas: 2 # they share the workers' shards
  selector:
    matchLabels: { app: coverdex-web }
  template:
    metadata:
      labels: { app: coverdex-web }
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 10001 }
      containers:
        - name: web
          image: registry.example.com/coverdex:0.4.0
          args:
            [coverdex, serve, /catalog, --host, 0.0.0.0, --allow-host, coverdex-web, --analyses, "4",
             --scheduler, "tcp://coverdex-search-scheduler:8786"]
          envFrom:
            - secretRef: { name: coverdex-token }
          readinessProbe: # it answers once the workers have loaded their shards
            httpGet: { port: 8000, path: /api/health, httpHeaders: [{ name: Host, value: coverdex-web }] }
          volumeMounts: [{ name: catalog, mountPath: /catalog, readOnly: true }]
          resources:
            requests: { cpu: "4", memory: 16Gi }
      volumes: [{ name: catalog, persistentVolumeClaim: { claimName: coverdex-catalog, readOnly: true } }]
---
apiVersion: v1
kind: Service
metadata:
  name: coverdex-web
spec:
  selector: { app: coverdex-web }
  ports: [{ port: 8000 }]
