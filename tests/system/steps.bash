# shellcheck shell=bash
# The steps that main.bash runs. Where a page has the commands, they are taken from it.
daemons=(cache agent cfpd mapd)

the_cache_serves_once_installed() {
  install_packages ./packages/translucent-{common,cache,tools}_*.deb
  is cache SubState running
  is cache UnitFileState enabled
  has '^translucent$' ps -o user:20= "$(property cache MainPID)"
  has '^Cache-Status: .*fwd=uri-miss' fetch file
  is_hit file
}

the_other_daemons_wait_to_be_configured() {
  install_packages ./packages/*.deb
  for daemon in agent cfpd mapd; do
    is "$daemon" ActiveState inactive
    is "$daemon" UnitFileState disabled
  done
}

the_cache_guide() {
  documented guides/cache.md cache-dir >/etc/translucent/cache.conf
  follow guides/cache.md 'systemctl restart'
  documented guides/cache.md curl >/run/block
  has '; hit' on_client bash /run/block
  has 'it is running' translucent doctor cache
  has '^Disk .* in 1 object' translucent status
  has http://mirror.example/file translucent list
  has '^Stored +yes' translucent explain http://mirror.example/file
  has '1 of 1' translucent prefill <(echo http://mirror.example/other)
  has 'Purged 1' translucent purge http://mirror.example/other
  eventually has '^mirror.example +4 ' translucent report /var/log/translucent/access.log
}

the_network_guide() {
  translucent doctor agent
  follow guides/install.md 'systemctl enable --now translucent-agent'
  is agent SubState running
  follow guides/network.md "echo 'cache = "
  discovery_works
  has '^http://10.0.2.2:3128$' on_client translucent find-proxy --timeout 3s http://mirror.example/
  has 'udp dport 3130 .* queue flags bypass to 3130' own_table
  fails has 'table ip6? mangle' nft list tables

  configure cache 'translucent = false'
  restart cache
  eventually has 'runs no discovery' trace
  mv /etc/translucent/cache.conf{.saved,}
  systemctl reload translucent-cache
  eventually has 'finds no cache ahead' trace

  local signed=(on_client translucent find-proxy --timeout 3s --key-file /etc/translucent/key http://mirror.example/)
  has '^DIRECT$' "${signed[@]}"
  follow guides/network.md "echo 'key-file = "
  eventually has '^http://10.0.2.2:3128$' "${signed[@]}"
  documented guides/network.md "echo 'key-file = " | sed s/agent/cache/ | bash -e

  systemctl stop translucent-agent
  is agent Result success
  fails own_table
  restart agent
}

the_examples_start_cfpd_and_mapd() {
  for daemon in cfpd mapd; do
    sed 's/192\.0\.2\./10.0.2./' "/usr/share/doc/translucent-$daemon/examples/$daemon.conf" \
      >"/etc/translucent/$daemon.conf"
    systemctl enable --now "translucent-$daemon"
  done
  eventually is_hit file 10.0.2.100:3128
  configure cache 'map = 10.0.2.2'
  restart cache
  eventually has '^1 cache reports, and 1 entry' translucent status --admin localhost:9132
  systemctl stop translucent-cfpd
  fails has 10.0.2.100 ip address show eth0
  restart cfpd
}

only_a_good_file_is_taken_by() {
  local daemon=$1 pid
  restart "$daemon"
  has "^== translucent-$daemon " translucent status # At once, since the start waited for readiness.
  pid=$(property "$daemon" MainPID)
  systemctl reload "translucent-$daemon"
  eventually has reloaded journal "$daemon"
  fails has 'warning|error|cannot' journal "$daemon"

  configure "$daemon" 'key-fiel = /etc/translucent/key'
  fails systemctl reload "translucent-$daemon"
  eventually has "/etc/translucent/$daemon.conf:1: .*key-file" journalctl --unit "translucent-$daemon"
  is "$daemon" MainPID "$pid"
  is "$daemon" SubState running

  fails systemctl restart "translucent-$daemon"
  is "$daemon" ExecMainStatus 2
  is "$daemon" SubState failed # And not auto-restart.
}

# All at once, since each takes up to 30 s.
the_watchdog_restarts_frozen_daemons() {
  local -A pids
  for daemon in "${daemons[@]}"; do
    pids[$daemon]=$(property "$daemon" MainPID)
    ((pids[$daemon] > 0))
    kill -STOP "${pids[$daemon]}"
  done
  for daemon in "${daemons[@]}"; do
    eventually runs_anew "$daemon" "${pids[$daemon]}"
    eventually has 'Watchdog timeout' journalctl --unit "translucent-$daemon"
  done
  discovery_works
  eventually is_hit file 10.0.2.100:3128
}

logrotate_makes_the_cache_reopen_its_log() {
  local log=/var/log/translucent/access.log pid
  pid=$(property cache MainPID)
  # Through logrotate's own unit, whose limits the signal has to pass. Its state says that the last run was long ago.
  for _ in 1 2; do
    printf 'logrotate state -- version 2\n"%s" 2020-1-1-0:0:0\n' "$log" >/var/lib/logrotate/status
    systemctl start logrotate.service
    eventually test -e "$log"
    fetch file
    eventually has '^1 ' wc --lines "$log"
  done
  has 'mirror.example' translucent report "$log.1" "$log.2.gz"
  is cache MainPID "$pid"
}

a_store_elsewhere() {
  install --directory --owner translucent /srv/cache
  configure cache 'cache-dir = /srv/cache'
  fails restart cache
  add_to_unit cache ReadWritePaths=/srv/cache
  restart cache
  has 'fwd=uri-miss' fetch file
  restart cache
  is_hit file
}

a_port_below_1024() {
  configure cache 'listen = 80'
  fails restart cache
  add_to_unit cache {AmbientCapabilities,CapabilityBoundingSet}=CAP_NET_BIND_SERVICE
  restart cache
  is_hit file cache.example:80
}

tproxy() {
  local rule=(PREROUTING -t mangle -i client -p tcp --dport 80 -j TPROXY --on-port 3129 --tproxy-mark 1)
  configure cache 'intercept-listen = 3129'
  add_to_unit cache {AmbientCapabilities,CapabilityBoundingSet}=CAP_NET_RAW
  restart cache
  ip rule add fwmark 1 table 100
  ip route add local default dev lo table 100
  iptables --append "${rule[@]}"
  is_hit file ''
  iptables --delete "${rule[@]}"
}

a_longer_drain() {
  configure cache 'drain-timeout = 2m'
  add_to_unit cache TimeoutStopSec=150s
  restart cache
  is cache TimeoutStopUSec '2min 30s'
}

iptables_legacy() {
  configure agent 'iptables = iptables-legacy'
  iptables-legacy --list-rules # Root makes the lock, as the router's own firewall would.
  fails restart agent
  add_to_unit agent User=root ReadWritePaths=/run 'ExecStartPre=+/sbin/modprobe -a ip_tables ip6_tables'
  restart agent
  has translucent-agent ip6tables-legacy -t mangle --list-rules
  fails has translucent-agent iptables-nft -t mangle --list-rules
  fails own_table
  discovery_works
  systemctl reload translucent-agent
  eventually has reloaded journal agent
  iptables-legacy -t mangle --flush
  eventually has translucent-agent iptables-legacy -t mangle --list-rules
  systemctl stop translucent-agent
  fails has translucent-agent iptables-legacy -t mangle --list-rules
}

the_fast_path() {
  configure agent 'fast-path = client'
  sed --in-place '/^key-file/d' /etc/translucent/agent.conf
  add_to_unit agent "$(documented reference/agent.md 'AmbientCapabilities=CAP_BPF')"
  restart agent
  eventually the_kernel_answers
}

the_kernel_answers() {
  has '^1 +10.0.1.2 +10.0.2.2 +(HIT|MISS) ' trace &&
    has '^translucent_agent_fast_path_answered_total [1-9]' curl --silent 127.0.0.1:9130/metrics
}

a_notify_command_that_writes() {
  install --directory --owner translucent /srv/cluster
  printf '#!/bin/sh\necho "$@" >>/srv/cluster/states\n' | install /dev/stdin /usr/local/bin/note-state
  configure cfpd 'notify = /usr/local/bin/note-state'
  add_to_unit cfpd ReadWritePaths=/srv/cluster
  restart cfpd
  eventually has '^holder 10.0.2.100' cat /srv/cluster/states
  systemctl stop translucent-cfpd
  has '^stopped 10.0.2.100' cat /srv/cluster/states
}

# Debian's /etc/nftables.conf starts with "flush ruleset".
the_agents_rule_survives_nftables_service() {
  systemctl restart nftables
  eventually has 'rule was gone, and is back' journal agent
  discovery_works
}

the_documented_nftables_rule() {
  configure agent 'no-rule = true'
  restart agent
  fails trace
  documented reference/agent.md 'table inet translucent' | nft --file -
  discovery_works
  fails own_table

  # With no agent, "bypass" lets the query reach the origin, which refuses it.
  systemctl stop translucent-agent
  has 'refused it' eval '! trace'

  nft delete table inet translucent
  documented reference/agent.md 'table inet translucent' | sed 's/to 3130$/to 3130-3133/' | nft --file -
  configure agent 'no-rule = true' 'threads = 4'
  restart agent
  discovery_works
  nft delete table inet translucent
}

the_testbed_runs_figure_5() {
  # An emulated processor misses the usual 100 ms.
  sed 's/--translucent/& --discovery-timeout 10s/' /usr/share/doc/translucent-testbed/examples/figure5.topology \
    >patient.topology
  has '^Cache-Status: c2;.*, c1;.*, cc;' \
    translucent-testbed run ./patient.topology -- curl --silent --include --proxy cc:3128 http://origin/size=10
}

all_come_back_after_a_reboot() {
  for daemon in "${daemons[@]}"; do
    is "$daemon" SubState running
    is "$daemon" NRestarts 0
  done
  discovery_works
  eventually is_hit file 10.0.2.100:3128
}

a_restart_refuses_no_connection() {
  local client
  is cache NFileDescriptorStore 2
  rm -f /run/enough
  (until [[ -e /run/enough ]]; do fetch file >/dev/null || exit; done) &
  client=$!
  restart cache
  restart cache
  touch /run/enough
  wait $client
}

metric() { curl --silent "http://localhost:9128/metrics" | sed -n "s/^translucent_cache_$1 //p"; }

# It is lent from the page cache once it has been checked, by sendfile, under TLS.
is_lent_under_tls() {
  on_client curl --silent --show-error --fail --max-time 120 --proxy https://cache.example:3443 --proxy-insecure \
    --output /run/body "$@" http://mirror.example/large
  cmp /run/body /srv/mirror/large && [[ $(metric zero_copy_bytes_total) != 0 ]]
}

the_kernel_encrypts_large_files() {
  local tls=('tls-listen = 3443' 'tls-certificate = /etc/translucent/tls.pem' 'tls-key = /etc/translucent/tls.pem')
  head --bytes=5M /dev/urandom >/srv/mirror/large
  touch --date=2020-01-01 /srv/mirror/large
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=cache.example -keyout - >/etc/translucent/tls.pem
  modprobe tls
  configure cache 'memory-size = 16M' "${tls[@]}"
  restart cache
  eventually is_lent_under_tls
  has '^[1-9]' metric kernel_tls_connections_total
  has '^TlsTxSw\s+[1-9]' cat /proc/net/tls_stat
  is_lent_under_tls --limit-rate 1M --header 'Connection: close'
  is_lent_under_tls --proxy-tls13-ciphers TLS_CHACHA20_POLY1305_SHA256

  configure cache 'memory-size = 16M' 'no-kernel-tls = true' "${tls[@]}"
  restart cache
  fails is_lent_under_tls
  cmp /run/body /srv/mirror/large
  rm /etc/translucent/tls.pem
}

an_upgrade_restarts_what_was_running() {
  local version package
  local -A pids
  version=$(dpkg-query --show --showformat "\${Version}" translucent-common)
  mkdir newer
  for package in packages/*.deb; do
    dpkg-deb --raw-extract "$package" unpacked
    sed --in-place "s/^Version: .*/&+1/; s/(= $version)/(= $version+1)/g" unpacked/DEBIAN/control
    dpkg-deb -Znone --build unpacked newer
    rm -r unpacked
  done
  systemctl stop translucent-mapd
  for daemon in cache agent cfpd; do pids[$daemon]=$(property "$daemon" MainPID); done

  install_packages ./newer/*.deb

  for daemon in cache agent cfpd; do runs_anew "$daemon" "${pids[$daemon]}"; done
  is mapd ActiveState inactive
  for daemon in "${daemons[@]}"; do is "$daemon" UnitFileState enabled; done
  has '^disk-size += 100G' cat /etc/translucent/cache.conf
  discovery_works
  is_hit file
  systemctl start translucent-mapd
}

removing_stops_all_and_keeps_the_store() {
  apt-get remove --yes translucent-common libtranslucent-icp-dev
  fails pgrep --list-full --uid translucent
  fails own_table
  fails has 10.0.2.100 ip address show eth0
  logrotate --force /etc/logrotate.d/translucent-cache
  test -s /etc/translucent/cache.conf
}

installing_again_serves_the_store() {
  install_packages ./packages/*.deb
  is_hit file
  install_packages --reinstall ./packages/translucent-cache_*.deb
  is_hit file
}

purging_leaves_only_the_operators_files() {
  apt-get purge --yes 'translucent-*' libtranslucent-icp-dev
  fails pgrep --list-full --uid translucent
  diff <(printf '/etc/translucent%s\n' '' /agent.conf /cfpd.conf /key /mapd.conf) \
    <(find /etc /usr /var -path '*translucent*' | LC_ALL=C sort)
}

a_masked_cache_stays_off() {
  systemctl mask translucent-cache
  install_packages ./packages/translucent-{common,cache}_*.deb
  is cache ActiveState inactive
}
