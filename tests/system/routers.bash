# shellcheck shell=bash
# Steps for what not every kernel has: nft_queue, VLANs, bonds, VRFs, WireGuard, ESP and flowtables.

own_table() { nft list table inet translucent-agent; }

a_saved_ruleset_loads() {
  local choice
  nft add table inet own
  for choice in '# Its own table.' 'iptables = iptables-nft'; do
    configure agent 'edge = true' 'threads = 2' 'pass-dscp = 3' "$choice"
    restart agent
    { echo 'flush ruleset' && nft list ruleset; } >/run/saved
    nft --file /run/saved
    discovery_works
    has ' queue ' cat /run/saved
    systemctl stop translucent-agent
    nft --file /run/saved
    restart agent
    discovery_works
    diff <(grep --count ' queue ' /run/saved) <(nft list ruleset | grep --count ' queue ')
    fails has 'lacks nft_queue' journal agent
    nft flush ruleset
  done
}

origin_saw() { has "packets $1 " ip netns exec origin nft list counter inet watch queries; }

the_edge_fails_closed() {
  ip netns exec origin nft 'table inet watch { counter queries {}; chain input {
    type filter hook input priority 0; udp dport 3130 counter name queries; }; }'
  configure agent 'edge = true' 'fail-closed = true'
  restart agent
  discovery_works
  eventually has 'finds no cache ahead' trace
  has 'no cache is ahead' eval '! translucent trace --timeout 3s http://mirror.example/'
  systemctl stop translucent-agent
  has 'no router answers' eval '! trace'
  has 'no router answers|cannot send' eval '! translucent trace http://mirror.example/'
  origin_saw 0

  nft delete table inet translucent-agent
  has 'refused it' eval '! trace'
  origin_saw 1
}

# in_site CHECK AGENT_OPTIONS LINE...: calls the function CHECK on cc, in a testbed that has these lines too.
#
#    cc ─── r1 ─── origin        The timers are for an emulated processor.
#           │
#         c1 c2                  together: pair
in_site() {
  cat >/run/site.topology <<EOF
defaults
cache cc --translucent --discovery-timeout 10s --next-hop-ttl 0
agent r1 --cache "{pair} members={c1},{c2}" --probe-interval 2s $2
cache c1
cache c2
cluster pair c1 c2 --ping-timeout 5s --poll-interval 1s --check-interval 1s --check-timeout 20s
origin origin
link cc r1
link r1 c1 c2
link r1 origin 198.51.100.0/24
EOF
  printf '%s\n' "${@:3}" >>/run/site.topology
  translucent-testbed run /run/site.topology -- \
    bash -ec "source /check/support.bash; source /check/routers.bash; $1 || { translucent-testbed log r1; false; }"
}

goes_through() {
  has "^Via: 1.1 $1-" curl --silent --include --max-time 30 --proxy cc:3128 "http://origin/$RANDOM$RANDOM"
}

on() { translucent-testbed exec "$1" -- "${@:2}"; }
watch_origin() {
  on origin nft 'table inet watch { counter icp {}; chain arrivals {
    type filter hook prerouting priority 0; udp sport 3130 counter name icp; udp dport 3130 counter name icp; }; }'
}
no_icp_has_left() { has 'packets 0 ' on origin nft list counter inet watch icp; }

answers_and_fails_over() {
  eventually goes_through c1 && translucent-testbed kill c1 && eventually goes_through c2
}

answers_and_leaks_nothing() { eventually goes_through c1 && watch_origin && goes_through c1 && no_icp_has_left; }

# Puts a device of this kind on top of an interface, and gives it that one's name, address and routes.
stack() {
  local name=$1 address routes
  address=$(ip -4 -brief address show "$name" | awk '{print $3}')
  routes=$(ip route show dev "$name" | grep via || true)
  ip address flush dev "$name"
  ip link set "$name" down
  ip link set "$name" name "raw$name"
  case $2 in
    vlan) ip link add "$name" link "raw$name" type vlan id 7 ;;
    bond) ip link add "$name" type bond mode active-backup && ip link set "raw$name" master "$name" ;;
  esac
  ip link set "raw$name" up
  ip link set "$name" up
  ip address add "$address" dev "$name"
  [[ -z $routes ]] || xargs --max-lines=1 ip route add dev "$name" <<<"${routes// linkdown/}"
}

both_daemons_work_over() {
  local stacks=() place
  for place in 'cc eth0' 'r1 eth0' 'r1 eth1' 'c1 eth0' 'c2 eth0'; do
    stacks+=("setup ${place% *} bash -ec 'source /check/routers.bash; stack ${place#* } $1'")
  done
  in_site answers_and_fails_over '--fast-path eth0' "${stacks[@]}"
}

# The main table has only a default route, by an interface outside the VRF.
the_agent_answers_and_probes_in_a_vrf() {
  # shellcheck disable=SC2016  # The testbed's shell expands it.
  in_site answers_and_leaks_nothing '--vrf blue' 'link r1 origin 203.0.113.0/24' \
    'setup r1 ip link add blue up type vrf table 7; for i in 0 1 2; do ip link set eth$i master blue; done' \
    'setup r1 ip route add default via 203.0.113.2'
}

# Only a rule routes cc's end of the tunnel, so the answer has neither a route nor a hardware address to go by.
the_agent_answers_over_wireguard() {
  local node own other key=([1]="$(wg genkey)" [2]="$(wg genkey)") lines=()
  for node in cc:1:2 r1:2:1; do
    IFS=: read -r node own other <<<"$node"
    echo "${key[own]}" >"/var/tmp/key$own"
    lines+=("setup $node ip link add wg0 up type wireguard; ip address add 10.9.0.$own/32 dev wg0"
      "setup $node wg set wg0 private-key /var/tmp/key$own listen-port 51820 peer $(wg pubkey <<<"${key[other]}") \
        allowed-ips 0.0.0.0/0 endpoint 10.0.1.$other:51820")
  done
  in_site answers_and_leaks_nothing '' "${lines[@]}" \
    'setup cc ip route replace default dev wg0' \
    'setup r1 ip route add default via {origin}; ip route add 10.9.0.1 dev wg0 table 7' \
    'setup r1 ip rule add iif eth1 table 7; ip rule add iif eth2 table 7'
}

# cc takes nothing from the origin's address in clear.
the_answer_goes_under_ipsec() {
  local lines=() node way secret=0x0123456789abcdef0123456789abcdef01234567
  local out='src 10.0.1.1 dst 10.0.1.2 proto esp' back='src 10.0.1.2 dst 10.0.1.1 proto esp'
  for node in cc r1; do
    for way in "$out" "$back"; do
      lines+=("setup $node ip xfrm state add $way spi 7 mode tunnel aead 'rfc4106(gcm(aes))' $secret 128")
    done
  done
  in_site answers_and_leaks_nothing '--fast-path eth0' "${lines[@]}" \
    "setup cc ip xfrm policy add src {cc} dst {origin} dir out tmpl $out mode tunnel" \
    "setup cc ip xfrm policy add src {origin} dst {cc} dir in tmpl $back mode tunnel" \
    "setup r1 ip xfrm policy add src {cc} dst {origin} dir fwd tmpl $out mode tunnel" \
    "setup r1 ip xfrm policy add src {origin} dst {cc} dir out tmpl $back mode tunnel"
}

answers_one_socket_again_and_again() {
  watch_origin && exec 3<>/dev/udp/origin/3130 || return
  for _ in 1 2 3 4 5; do
    printf '\1\2\0\42\0\0\0\1\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0http://o/\0' >&3
    has http://o/ sh -c 'timeout 20 dd bs=2048 count=1 status=none | tr -d "\0"' <&3 || return
  done
  no_icp_has_left
}

a_flowtable_takes_no_query_past_the_agent() {
  cat >/var/tmp/flowtable <<EOF
table inet fast {
  flowtable flows { hook ingress priority 0; devices = { eth0, eth2 }; }
  chain forward { type filter hook forward priority 0; meta l4proto { tcp, udp } flow add @flows; }
}
EOF
  in_site answers_one_socket_again_and_again --edge 'setup r1 nft --file /var/tmp/flowtable'
}

# As tests/e2e/beside_test.cpp, but with the mark set by the agent's own table. Here r1 is the agent's host.
passes_with_its_mark() {
  on origin nft 'table inet watch { counter icp {}; chain arrivals {
    type filter hook input priority 0; udp dport 3130 ip dscp 3 counter name icp; }; }' &&
    has 'refused it' eval '! translucent trace --timeout 10s http://origin/' &&
    has 'packets 1 ' on origin nft list counter inet watch icp
}

the_native_table_marks_what_it_passes() { in_site passes_with_its_mark '--pass-dscp 3 --exempt {origin}'; }
