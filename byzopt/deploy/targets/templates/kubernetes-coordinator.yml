# A StatefulSet never has two pods at once, so the run has one writer.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: @{name}-coordinator
@{metadata}
spec:
  replicas: 1
  serviceName: @{name}-coordinator
  selector:
    matchLabels: {app.kubernetes.io/instance: @{name}, app.kubernetes.io/component: coordinator}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: byzopt
        app.kubernetes.io/instance: @{name}
        app.kubernetes.io/component: coordinator
    spec:
@{pod}
      containers:
        - name: coordinator
@{container}
          # It begins the run or resumes it, and stays when the run is over.
          command: [python, -P, -m, byzopt.deploy.kubernetes.entry, "@{digest}", "@{scenario}"]
          # Flags of `byzopt coordinator`.
          args: ["--wait", "600", "--wait-for-spares"@{flags}]
          env:
            # What its messages tell you to run when a host is down.
            - {name: @{start_command}, value: "@{scale}"}
          resources:
            requests: {cpu: @{millicores}m, memory: @{mebibytes}Mi}
          volumeMounts:
            - {name: key, mountPath: @{key_parts}, readOnly: true}
            - {name: run, mountPath: @{runs}}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: key
          projected:
            defaultMode: 288  # 0440
            sources: @{sources}
        - {name: run, persistentVolumeClaim: {claimName: @{name}-run}}
        - {name: tmp, emptyDir: {}}
