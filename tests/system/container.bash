# shellcheck shell=bash
# Steps that follow docs/guides/container.md with Debian's podman. The packaged cache is gone by then.

container_has() { has "^$2\$" podman inspect --format "{{$1}}" cache; }

podman_loads_the_image() {
  dpkg --install podman/*.deb
  documented guides/container.md 'podman load' | grep ^podman >/run/block
  bash -ex /run/block
}

the_container_serves_as_an_ordinary_user() {
  follow guides/container.md '  localhost/translucent-cache --disk-size'
  eventually container_has .State.Health.Status healthy
  local status
  status=/proc/$(podman inspect --format '{{.State.Pid}}' cache)/status
  has $'^Uid:(\t3128){4}$' cat "$status"
  has $'^CapEff:\t0+$' cat "$status"

  has '; stored' fetch file
  is_hit file
  eventually has '^Disk .* in 1 object' podman exec cache translucent status
  has ready podman logs cache
}

the_health_check_finds_a_frozen_container() {
  podman kill --signal STOP cache
  fails podman healthcheck run cache
  podman kill --signal CONT cache
  podman healthcheck run cache
}

a_new_container_serves_the_volume_and_reloads_its_file() {
  podman stop cache
  container_has .State.ExitCode 0
  podman rm cache
  mkdir /srv/translucent
  echo 'cache-dir = /var/cache/translucent' >/srv/translucent/cache.conf
  documented guides/container.md '  --volume /srv/translucent' >/run/run-and-reload
  bash -ex <(grep --invert-match HUP /run/run-and-reload)
  eventually container_has .State.Health.Status healthy
  is_hit file

  echo 'deny = 10.0.1.1' >>/srv/translucent/cache.conf
  bash -ex <(grep HUP /run/run-and-reload)
  eventually has reloaded podman logs cache
  fails fetch file
  podman rm --force cache
}

a_container_on_the_hosts_network_has_the_icp_port() {
  podman run --detach --name cache --network host --volume cache:/var/cache/translucent localhost/translucent-cache
  eventually container_has .State.Health.Status healthy
  is_hit file
  has 'translucent-cac' ss --udp --listening --processes 'sport = 3130'
  podman rm --force cache
}
