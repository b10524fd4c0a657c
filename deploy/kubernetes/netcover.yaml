# Set the image to where you pushed it, then:
#
#   kubectl create secret generic netcover --from-literal=NETCOVER_TOKEN=$(openssl rand -hex 24)
#   kubectl apply -f deploy/kubernetes/netcover.yaml

apiVersion: v1
kind: ConfigMap
metadata:
  name: netcover
  labels:
    app.kubernetes.io/name: netcover
# Every flag of `netcover serve` has a variable. An empty one is not set.
data:
  NETCOVER_KAFKA: ""
  NETCOVER_MODEL: auto
  NETCOVER_WINDOW: ""
  NETCOVER_LOG_FORMAT: json
---
apiVersion: v1
kind: Service
metadata:
  name: netcover
  labels:
    app.kubernetes.io/name: netcover
spec:
  selector:
    app.kubernetes.io/name: netcover
  ports:
    - name: http
      port: 8642
      targetPort: http
---
# This name answers while the pod is not ready, as when Kafka is down. Point Prometheus at it.
apiVersion: v1
kind: Service
metadata:
  name: netcover-headless
  labels:
    app.kubernetes.io/name: netcover
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: netcover
  ports:
    - name: http
      port: 8642
      targetPort: http
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: netcover
  labels:
    app.kubernetes.io/name: netcover
spec:
  # One service owns its store and its output topics.
  replicas: 1
  serviceName: netcover-headless
  # Under the default policy, a pod that a wrong setting keeps unready blocks the update that mends it.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: netcover
  template:
    metadata:
      labels:
        app.kubernetes.io/name: netcover
    spec:
      # Otherwise the Service above would set NETCOVER_PORT to tcp://….
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: netcover
          image: netcover:0.1.0
          args: [serve]
          envFrom:
            - configMapRef:
                name: netcover
            # NETCOVER_TOKEN, and any secret for Kafka, such as NETCOVER_KAFKA_SASL_PLAIN_PASSWORD.
            - secretRef:
                name: netcover
          ports:
            - name: http
              containerPort: 8642
          startupProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 3
          resources:
            requests:
              cpu: 500m
              memory: 1Gi
            limits:
              memory: 4Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: state
              mountPath: /var/lib/netcover
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 10Gi
