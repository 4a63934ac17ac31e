# Three Troupe servers, for Kubernetes 1.28 or later. Put in the image's name,
# and see docs/installing.md. No real cluster has run this file yet.
apiVersion: v1
kind: ConfigMap
metadata:
  name: troupe
data:
  zoo.cfg: |
    dataDir=/data
    tickTime=2000
    initLimit=10
    syncLimit=5
    server.1=troupe-1.troupe-members:2888:3888;2181
    server.2=troupe-2.troupe-members:2888:3888;2181
    server.3=troupe-3.troupe-members:2888:3888;2181
    # A pod can start before its own name is in the DNS.
    quorumListenOnAllIPs=true
    # The probes and Prometheus come from outside the pod.
    admin.serverAddress=0.0.0.0
    admin.serverPort=8080
    admin.snapshot.enabled=false
---
# This gives each member its name. Members must find each other in order to
# become ready, so the names exist before that.
apiVersion: v1
kind: Service
metadata:
  name: troupe-members
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: troupe
  ports:
    - {name: client, port: 2181}
    - {name: peer, port: 2888}
    - {name: election, port: 3888}
    - {name: admin, port: 8080}
---
# This leads clients to the members that are ready.
apiVersion: v1
kind: Service
metadata:
  name: troupe
spec:
  selector:
    app.kubernetes.io/name: troupe
  ports:
    - {name: client, port: 2181}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: troupe
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: troupe
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: troupe
spec:
  serviceName: troupe-members
  replicas: 3
  # A pod's ordinal is its myid.
  ordinals:
    start: 1
  # One member alone is never ready, so OrderedReady would never start a second.
  # Updates still go one pod at a time.
  podManagementPolicy: Parallel
  updateStrategy:
    type: RollingUpdate
  selector:
    matchLabels:
      app.kubernetes.io/name: troupe
  template:
    metadata:
      labels:
        app.kubernetes.io/name: troupe
    spec:
      automountServiceAccountToken: false
      # The Service's name would otherwise set variables that begin with TROUPE_.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile:
          type: RuntimeDefault
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: troupe
      containers:
        - name: troupe
          image: registry.example.com/troupe:VERSION
          command: [troupe, serve, /conf/zoo.cfg]
          env:
            - name: ZOO_MY_ID
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
          ports:
            - {name: client, containerPort: 2181}
            - {name: peer, containerPort: 2888}
            - {name: election, containerPort: 3888}
            - {name: admin, containerPort: 8080}
          # There is no CPU limit, since a throttled leader looks like a frozen one.
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 1Gi}
          # The admin port opens once the data is loaded, which may take ten minutes.
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 2
            failureThreshold: 300
          # Liveness does not ask for a quorum, since a restart would not bring one back.
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: conf, mountPath: /conf, readOnly: true}
            - {name: data, mountPath: /data}
      volumes:
        - name: conf
          configMap:
            name: troupe
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 10Gi
