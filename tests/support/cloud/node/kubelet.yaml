apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
address: $address
healthzPort: 0
authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
containerRuntimeEndpoint: unix://$folder/containerd.sock
podLogsDir: $folder/logs
volumePluginDir: $folder/volume-plugins
clusterDNS: [127.1.0.1]
clusterDomain: cluster.local
resolvConf: ""
# The rest keeps it from managing the machine, which is not ours alone.
cgroupsPerQOS: false
enforceNodeAllocatable: []
evictionHard: {memory.available: 1Mi}
imageGCHighThresholdPercent: 100
failSwapOn: false
makeIPTablesUtilChains: false
oomScoreAdj: 0
