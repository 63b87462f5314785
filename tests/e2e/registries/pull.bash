#!/usr/bin/env bash
# Usage: pull.bash CLIENT mirror|tunnel CACHE FILES REPOSITORY [USER:PASSWORD]
# Has a real client pull registry.test/library/REPOSITORY:1 into an empty store. Each checks the digests itself. By a
# mirror, it has the settings that `translucent env` prints for it.
set -euo pipefail
: "${TRANSLUCENT_TESTBED:?this runs only in a testbed}"
# Its daemons end with it, and what they write outside its home stays in its own mounts.
(($$ == 1)) || exec unshare --mount --pid --fork --mount-proc --kill-child "$0" "$@"
client=$1 way=$2 cache=$3:3128 files=$4 name=library/$5:1 login=${6:-}

peers=$(cd "$(dirname "$0")/../../.." && pwd)/build/peers/usr
HOME=$(mktemp -d "$files/home.XXXX")
export HOME PATH=$peers/bin:$peers/sbin:$PATH TMPDIR=$HOME
cd "$HOME"
for directory in /var/lib /var/tmp /dev/shm; do mount -t tmpfs private "$directory"; done
for directory in /run/containerd /run/docker /run/containers /run/libpod; do
  mkdir -p "$directory"
  mount -t tmpfs private "$directory"
done

if [[ $way == tunnel ]]; then eval "$(translucent env --proxy "$cache" --ca-file "$files/authority/root.pem")"; fi
settings() {
  if [[ $way == mirror ]]; then translucent env --proxy "$cache" --for "$@" 2>/dev/null; fi
}

await() {
  local deadline=$((SECONDS + 30))
  until "$@" >/dev/null 2>&1; do
    ((SECONDS < deadline)) || { cat daemon.log >&2 && exit 1; }
    sleep 0.05
  done
}

write_logins() {
  echo '{}' >config.json
  [[ -z $login ]] || printf '{"auths": {"%s": {"auth": "%s"}}}' "$1" "$(printf %s "$login" | base64)" >config.json
}

prepare_containers() {
  settings podman --registry registry.test >registries.conf
  if [[ $way == mirror ]]; then write_logins "$cache/registry.test"; else write_logins registry.test; fi
  export CONTAINERS_REGISTRIES_CONF=$HOME/registries.conf REGISTRY_AUTH_FILE=$HOME/config.json
}

with_skopeo() {
  prepare_containers
  skopeo --registries-conf registries.conf copy --quiet "docker://registry.test/$name" dir:image
}

with_podman() {
  prepare_containers
  podman --root "$HOME/root" --runroot /run/containers --storage-driver vfs --events-backend none \
    --cgroup-manager cgroupfs --network-config-dir "$HOME/networks" pull --quiet "registry.test/$name"
}

start_containerd() {
  printf 'version = 2\ndisabled_plugins = ["io.containerd.grpc.v1.cri", "io.containerd.internal.v1.opt"]\n' >containerd.toml
  containerd --config containerd.toml --root "$HOME/containerd" >>daemon.log 2>&1 &
  await test -S /run/containerd/containerd.sock
}

with_containerd() {
  mkdir -p hosts/registry.test
  if [[ $way == mirror ]]; then settings containerd --registry registry.test >hosts/registry.test/hosts.toml; fi
  start_containerd
  ctr content fetch --hosts-dir hosts ${login:+--user "$login"} "registry.test/$name" >/dev/null
}

# It has mirrors only for its default registry, and sends that one's login. So a private image is named by the cache.
with_dockerd() {
  local image=registry.test/$name
  echo '{}' >daemon.json
  if [[ $way == mirror ]]; then
    settings dockerd >daemon.json
    if [[ -z $login ]]; then image=$name; else image=$cache/$image; fi
  fi
  write_logins "${image%%/*}"
  echo "{\"deprecated-key-path\": \"$HOME/key.json\", $(sed '1s/^{//; s/^}$/}/' daemon.json)" | sed 's/, }$/}/' >own.json
  start_containerd
  dockerd --config-file own.json --data-root "$HOME/docker" --storage-driver vfs --iptables=false --ip-forward=false \
    --bridge none --group 0 --containerd /run/containerd/containerd.sock --pidfile "$HOME/pid" \
    --host unix:///run/docker/socket >>daemon.log 2>&1 &
  export DOCKER_HOST=unix:///run/docker/socket DOCKER_CONFIG=$HOME
  await docker version
  docker pull --quiet "$image"
}

"with_$client"
