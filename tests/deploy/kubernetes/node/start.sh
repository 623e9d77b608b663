#!/usr/bin/env bash
# start.sh TOOLS FOLDER: a Kubernetes of one node. It is the first process of the namespaces that confine.sh makes.
set -euo pipefail
tools=$1 folder=$2
here=$(cd "$(dirname "$0")" && pwd)
address=10.200.0.1
export PATH=$tools/bin:$PATH:/usr/sbin:/sbin
cd "$folder"

if [ $$ != 1 ]; then
    echo "start.sh would change this machine. Run confine.sh." >&2
    exit 1
fi

# Files. The machine's own Docker and containerd are out of sight, and all state is in memory.
findmnt -rn -o TARGET | grep -E '^/(run|var/lib)/' | sort -r | xargs -r -n 1 umount --lazy 2> /dev/null || true
for path in /run /var/lib /var/log; do mount -t tmpfs -o mode=755 tmpfs $path; done
mkdir -p /var/lib/cni-config /var/lib/volume
cp "$here/cni.conflist" /var/lib/cni-config/

# /sys cannot be written, and shows only our own cgroups.
umount --lazy /sys
mount -t sysfs -o ro sysfs /sys
mount -t tmpfs -o mode=755 tmpfs /sys/fs/cgroup
while read -r mount type options; do
    mkdir -p "$mount"
    mount -t "$type" -o "$(sed 's/,release_agent=[^,]*//' <<< "$options")" "$type" "$mount"
done < hierarchies
if [ -e /sys/fs/cgroup/cgroup.controllers ]; then
    # In version 2, the top cgroup must be empty to pass its controllers on.
    mkdir /sys/fs/cgroup/node
    echo 1 > /sys/fs/cgroup/node/cgroup.procs
    sed 's/[a-z_]\+/+&/g' /sys/fs/cgroup/cgroup.controllers > /sys/fs/cgroup/cgroup.subtree_control
fi

# Only the settings under /proc/sys/net belong to a namespace. The others cannot be written. The kubelet insists
# on some of them, so it is shown files with the values that it wants.
for path in /proc/sys/*; do
    if [ "$path" != /proc/sys/net ]; then mount --bind -o ro "$path" "$path"; fi
done
for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
    kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
    shown=$(mktemp -p /run)
    echo "${setting#*=}" > "$shown"
    mount --bind -o ro "$shown" "/proc/sys/${setting%=*}"
done
# No program here may load a kernel module.
if modprobe=$(command -v modprobe); then mount --bind -o ro /bin/false "$(readlink -f "$modprobe")"; fi
mount --make-rshared /

# A network with no way out.
hostname node
ip link set lo up
ip address add $address/32 dev lo

token=$(openssl rand -hex 16)
echo "$token,admin,admin,system:masters" > tokens.csv
openssl genrsa -out accounts.key 2048 2> /dev/null
for file in containerd.toml kubeconfig.yml kubelet.yml kube-proxy.yml Corefile; do
    sed "s|@TOOLS@|$tools|; s|@ADDRESS@|$address|; s|@TOKEN@|$token|" "$here/$file" > $file
done

start() { "$@" < /dev/null > "$1.log" 2>&1 & }

start containerd --config containerd.toml
start etcd --data-dir /var/lib/etcd
# The watch cache needs a newer etcd than conda-forge may have.
start kube-apiserver --etcd-servers http://127.0.0.1:2379 --watch-cache=false --cert-dir /var/lib/certificates \
    --advertise-address $address --service-cluster-ip-range 10.96.0.0/24 --token-auth-file tokens.csv \
    --authorization-mode RBAC --kubelet-preferred-address-types InternalIP \
    --service-account-issuer https://$address --service-account-key-file accounts.key \
    --service-account-signing-key-file accounts.key
for _ in $(seq 600); do
    kubectl --kubeconfig kubeconfig.yml --cache-dir cache get --raw /readyz > /dev/null 2>&1 < /dev/null && break
    # It is 1 at the end of the input, and more than 128 at a time-out.
    read -r -t 0.5 || [ $? -gt 128 ] || exit
done
start kube-controller-manager --kubeconfig kubeconfig.yml --leader-elect=false --secure-port 0 \
    --service-account-private-key-file accounts.key --flex-volume-plugin-dir /var/lib/volume-plugins
start kube-scheduler --kubeconfig kubeconfig.yml --leader-elect=false --secure-port 0
start kubelet --kubeconfig kubeconfig.yml --config kubelet.yml --node-ip $address
start kube-proxy --config kube-proxy.yml
start coredns -conf Corefile
touch started

while read -r; do :; done
