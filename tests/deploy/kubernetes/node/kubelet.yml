apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
# It only reads the machine's settings.
protectKernelDefaults: true
failSwapOn: false
failCgroupV1: false
makeIPTablesUtilChains: false
cgroupDriver: cgroupfs
cgroupsPerQOS: false
enforceNodeAllocatable: []
oomScoreAdj: 0
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
volumePluginDir: /var/lib/volume-plugins
# Nothing but this cluster is on its network.
authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
clusterDNS: ["@ADDRESS@"]
clusterDomain: cluster.local
resolvConf: ""
# Images cannot be pulled again, and the machine's own load must not evict pods.
imageGCHighThresholdPercent: 100
evictionHard: {memory.available: 1Mi}
