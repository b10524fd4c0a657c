# A Dask scheduler and workers for netcover.yaml. Build the image with EXTRAS="[cluster]", and set
# NETCOVER_SCHEDULER to tcp://netcover-scheduler:8786 and NETCOVER_WORKERS to the workers' replicas.

apiVersion: v1
kind: Service
metadata:
  name: netcover-scheduler
spec:
  selector:
    app.kubernetes.io/name: netcover-dask
    app.kubernetes.io/component: scheduler
  ports:
    - port: 8786
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: netcover-scheduler
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: netcover-dask
      app.kubernetes.io/component: scheduler
  template:
    metadata:
      labels:
        app.kubernetes.io/name: netcover-dask
        app.kubernetes.io/component: scheduler
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: scheduler
          image: netcover:0.1.0
          args: [dask, scheduler, --port=8786, --no-dashboard]
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: netcover-worker
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: netcover-dask
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: netcover-dask
        app.kubernetes.io/component: worker
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: worker
          image: netcover:0.1.0
          # Dask can neither spill nor recompute a shard, so its own memory limit is off.
          args: [dask, worker, "tcp://netcover-scheduler:8786", --nthreads=1, --memory-limit=0, --no-dashboard]
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
---
# Whoever reaches Dask can run code on it. This holds only where the cluster's network enforces policies.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: netcover-dask
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: netcover-dask
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - {key: app.kubernetes.io/name, operator: In, values: [netcover, netcover-dask]}
