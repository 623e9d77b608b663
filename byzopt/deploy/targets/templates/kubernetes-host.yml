apiVersion: apps/v1
kind: Deployment
metadata:
  name: @{name}-@{host}@{comment}
@{metadata}
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/instance: @{name}, byzopt/host: @{host}}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: byzopt
        app.kubernetes.io/instance: @{name}
        app.kubernetes.io/component: host
        byzopt/host: @{host}
    spec:
@{pod}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/instance: @{name}}
      containers:
        - name: host
@{container}
          args: [node, "@{name}-coordinator:@{port}", --key, @{key}, --port, "@{data_port}", --wait, "86400"]
          resources:
            requests: {cpu: @{millicores}m, memory: @{mebibytes}Mi}
          volumeMounts:
            - {name: key, mountPath: @{key_folder}, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: key, secret: {secretName: @{name}-@{host}, defaultMode: 288}}  # 0440
        - {name: tmp, emptyDir: {}}
