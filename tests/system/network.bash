# shellcheck shell=bash
# The guest is both the router and the cache of docs/guides/network.md, so that the units run as they are shipped.
#
#   client ─────────── guest ─────────────── origin (mirror.example, index.example)
#   10.0.1.1   10.0.1.2  │  198.51.100.1   198.51.100.2
#                        eth0 10.0.2.2 (cache.example)
set -euo pipefail

# attach NAMESPACE ITS_ADDRESS OUR_ADDRESS
attach() {
  ip netns add "$1"
  ip link add "$1" type veth peer name eth0 netns "$1"
  ip address add "$3/24" dev "$1"
  ip link set "$1" up
  ip -netns "$1" address add "$2/24" dev eth0
  ip -netns "$1" link set eth0 up
  ip -netns "$1" route add default via "$3"
}

attach client 10.0.1.1 10.0.1.2
attach origin 198.51.100.2 198.51.100.1
ip link add eth0 up type dummy
ip address add 10.0.2.2/24 dev eth0
echo 1 >/proc/sys/net/ipv4/ip_forward
printf '127.0.0.1 localhost\n10.0.2.2 cache.example\n198.51.100.2 mirror.example index.example\n' >/etc/hosts
: >/etc/resolv.conf

# Files this old stay fresh for longer than the checks take.
mkdir -p /srv/mirror
for file in file other; do
  seq 10000 >"/srv/mirror/$file"
  touch --date=2020-01-01 "/srv/mirror/$file"
done
ip netns exec origin busybox httpd -h /srv/mirror
