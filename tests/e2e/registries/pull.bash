#!/usr/bin/env bash
# Usage: pull.bash CLIENT direct|mirror|tunnel CACHE FILES REPOSITORY [USER:PASSWORD]
# Has a real client pull registry.test/library/REPOSITORY:1 into an empty store, or build on it. Each checks the digests
# itself. By a mirror, it has the settings that `translucent env` prints for it.
set -euo pipefail
: "${TRANSLUCENT_TESTBED:?this runs only in a testbed}"
# Its daemons end with it, and what they write outside its home stays in its own mounts.
(($$ == 1)) || exec unshare --mount --pid --fork --mount-proc --kill-child "$0" "$@"
client=$1 way=$2 cache=$3:3128 files=$4 name=library/$5:1 login=${6:-}

build=$(cd "$(dirname "$0")/../../.." && pwd)/build
peers=$build/peers/usr
HOME=$(mktemp -d "$files/home.XXXX")
own_path=$HOME/bin:$peers/bin:$peers/sbin:$PATH
export HOME PATH=$own_path TMPDIR=$HOME
cd "$HOME"
# Only these, since conda's Python and Node would hide Debian's.
mkdir bin
ln -s "$build"/conda/bin/{buildah,crane} bin
for directory in /var/lib /var/tmp /dev/shm; do mount -t tmpfs private "$directory"; done
for directory in /run/containerd /run/docker /run/containers /run/libpod; do
  mkdir -p "$directory"
  mount -t tmpfs private "$directory"
done

export SSL_CERT_FILE=$files/origins/root.pem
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

storage_options=(--root "$HOME/root" --runroot /run/containers --storage-driver vfs --cgroup-manager cgroupfs)
podman_options=("${storage_options[@]}" --events-backend none --network-config-dir "$HOME/networks")

with_skopeo() {
  prepare_containers
  skopeo --registries-conf registries.conf copy --quiet "docker://registry.test/$name" dir:image
}

with_skopeo_at_port() {
  prepare_containers
  settings podman --registry registry.test:443 >registries.conf
  skopeo --registries-conf registries.conf copy --quiet "docker://registry.test:443/$name" dir:image
}

with_podman() {
  prepare_containers
  podman "${podman_options[@]}" pull --quiet "registry.test/$name"
}

with_crane() {
  local -a source=("registry.test/$name")
  if [[ $way == mirror ]]; then source=(--insecure "$cache/registry.test/$name"); fi
  crane pull "${source[@]}" image.tar
}

# A step runs the programs of this machine, in an image that trusts only the origins.
prepare_build() {
  prepare_containers
  mkdir -p context/root/{usr,etc/ssl/certs} .config/containers
  cp -P /bin /lib* context/root
  cp "$files/origins/root.pem" context/root/etc/ssl/certs/ca-certificates.crt
  echo '{"default": [{"type": "insecureAcceptAnything"}]}' >policy.json
  build_options=(--quiet --signature-policy policy.json --network host --volume /usr:/usr:ro --ulimit nofile=1024:1024
    --ulimit nproc=1024:1024)

  # A testbed has no cgroups, and Debian 12's crun refuses a later version of the specification by its number alone.
  mount -t tmpfs -o ro none /sys/fs/cgroup
  cat >bin/own-runtime <<END
#!/bin/sh
if [ "\$2" = --bundle ]; then sed -i -E 's/"ociVersion":"[^"]*"/"ociVersion":"1.0.2"/' "\$3/config.json"; fi
exec $peers/bin/crun --cgroup-manager=disabled "\$@"
END
  chmod +x bin/own-runtime
  export BUILDAH_RUNTIME=$HOME/bin/own-runtime CONTAINERS_HELPER_BINARY_DIR=$peers/lib/podman
}

# Usage: build_image TAG STEP BUILDER...
# Lists the image's files and variables in TAG.list.
build_image() {
  printf '%s\n' "FROM registry.test/$name" 'COPY root /' 'ENV OWN=1' "RUN $2" >context/Containerfile
  "${@:3}" build "${build_options[@]}" --tag "$1" --output "$1" context
  (cd "$1" && find . | sort) >"$1.list"
  "${@:3}" inspect --type image "$1" | tr -d ' \n' | grep -o '"Env":\[[^]]*' >>"$1.list"
}

# The image has to be as that of a step which knows of no cache.
check_build() {
  local base=https://
  if [[ $way == mirror ]]; then base=http://$cache/; fi
  build_image built "[ \$OWN = 1 ] && curl -fsSL -o /asset ${base}store.test/team/sample/releases/download/v1.0/payload" "$@"
  cmp "$files/payload" built/asset
  PATH=$own_path build_image plain 'touch /asset' "$@"
  diff plain.list built.list
  cmp "$files/origins/root.pem" built/etc/ssl/certs/ca-certificates.crt
}

with_buildah() {
  prepare_build
  check_build buildah "${storage_options[@]}"
}

with_buildah_in_chroot() { BUILDAH_ISOLATION=chroot with_buildah; }

with_podman_build() {
  prepare_build
  check_build podman "${podman_options[@]}" --runtime "$BUILDAH_RUNTIME"
}

# FILES has a Dockerfile and a command for Docker, whose builder cannot run without cgroups. buildah reads both alike.
with_docker_recipe() {
  prepare_build
  printf '%s\n' "FROM registry.test/$name" 'COPY root /' | cat - "$files/Dockerfile" >context/Dockerfile
  printf '#!/bin/sh\nshift\nexec %s "$@"\n' \
    "$HOME/bin/buildah ${storage_options[*]} build ${build_options[*]/#policy/$HOME/policy} --http-proxy=false --output $HOME/built" >bin/docker
  chmod +x bin/docker
  (cd context && bash -e "$files/command")
  cmp "$files/payload" built/payload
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
