#!/usr/bin/env bash
# confine.sh NAME TOOLS FOLDER: run start.sh in cgroups and namespaces of its own, until standard input ends.
#
# The input ends however the caller does. start.sh then exits, at which the kernel ends every process of its
# pid namespace and frees the mounts and the network. Only the cgroups and FOLDER are left to remove here.
set -euo pipefail
name=$1 tools=$2 folder=$3
groups=()

remove() {
    for group in "${groups[@]}"; do
        # A cgroup is busy until the kernel has finished with its last process.
        for _ in $(seq 100); do
            find "$group" -depth -type d -exec rmdir {} + 2> /dev/null && break
            sleep 0.1
        done
    done
    rm -rf "$folder"
}
trap remove EXIT
trap : INT TERM HUP

while read -r mount type options; do
    # In version 2, a cgroup that holds processes cannot pass controllers on, so ours goes at the top.
    parent=$mount
    if [ "$type" = cgroup ]; then
        while IFS=: read -r _ controllers path; do
            if [[ -n $controllers && ,$options, == *,$controllers,* ]]; then parent=$mount${path%/}; fi
        done < /proc/self/cgroup
    fi
    mkdir "$parent/$name"
    groups+=("$parent/$name")
    for file in cpuset.cpus cpuset.mems; do
        if [[ $type == cgroup && -e $parent/$file ]]; then cat "$parent/$file" > "$parent/$name/$file"; fi
    done
    # On a busy machine, the whole cluster would otherwise get as much time as one process.
    if [ -e "$parent/$name/cpu.shares" ]; then echo 8192 > "$parent/$name/cpu.shares"; fi
    echo "$mount $type $options" >> "$folder/hierarchies"
done < <(findmnt -rn -R /sys/fs/cgroup -o TARGET,FSTYPE,FS-OPTIONS | awk '$2 ~ /^cgroup2?$/')

(
    for group in "${groups[@]}"; do echo "$BASHPID" > "$group/cgroup.procs"; done
    echo "$BASHPID" > "$folder/pid"
    exec unshare --net --mount --pid --uts --ipc --cgroup --fork --kill-child --mount-proc --propagation private \
        bash "$(dirname "$0")/start.sh" "$tools" "$folder"
)
