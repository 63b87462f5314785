# shellcheck shell=bash
# What the steps share. An assertion that fails says why, and returns 1.

# documented PAGE TEXT: the block of that page in which a line starts with TEXT.
documented() {
  awk -v start="$2" '
    /^```/ { if (found) exit; inside = !inside; block = ""; next }
    inside { block = block $0 "\n"; if (index($0, start) == 1) found = 1 }
    END { printf "%s", block; exit !found }' "/check/docs/$1"
}

# Runs such a block.
follow() {
  documented "$@" >/run/block
  bash -ex -o pipefail /run/block
}

# has PATTERN COMMAND...: the command succeeds, and its output matches.
has() {
  local output
  output=$("${@:2}" 2>&1) && grep --quiet --extended-regexp -- "$1" <<<"$output" && return
  printf 'wanted success and /%s/ from: %s\n%s\n' "$1" "${*:2}" "$output"
  return 1
}

fails() {
  "$@" || return 0
  echo "should have failed: $*"
  return 1
}

eventually() {
  local deadline=$((SECONDS + 90))
  until "$@" >/dev/null 2>&1; do
    ((SECONDS < deadline)) || { "$@"; return; }
    sleep 1
  done
}

property() { systemctl show --value --property "$2" "translucent-$1"; }
is() { has "^$3\$" property "$1" "$2"; }
# Of the daemon's last start.
journal() { journalctl --output=cat "_SYSTEMD_INVOCATION_ID=$(property "$1" InvocationID)"; }
runs_anew() { is "$1" SubState running && fails is "$1" MainPID "$2" >/dev/null; }

# Settings that come before the daemon's file. `restore` takes them, and the unit's additions, away again.
configure() {
  local file=/etc/translucent/$1.conf
  [[ -e $file.saved ]] || cp "$file" "$file.saved"
  { printf '%s\n' "${@:2}" && grep --invert-match "^${2%% *} *=" "$file.saved"; } >"$file"
}

# add_to_unit DAEMON LINE...: what "systemctl edit" would write.
add_to_unit() {
  mkdir -p "/etc/systemd/system/translucent-$1.service.d"
  printf '%s\n' '[Service]' "${@:2}" >"/etc/systemd/system/translucent-$1.service.d/override.conf"
  systemctl daemon-reload
}

restart() {
  systemctl reset-failed "translucent-$1" # Or systemd would count these starts as a crash loop.
  systemctl restart "translucent-$1"
}

restore() {
  [[ -e /etc/translucent/$1.conf.saved ]] || return 0
  mv "/etc/translucent/$1.conf"{.saved,}
  [[ ! -e /etc/systemd/system/translucent-$1.service.d ]] || systemctl revert "translucent-$1"
  restart "$1"
}

on_client() { ip netns exec client "$@"; }

# fetch PATH [PROXY]: prints the head, if the body is right.
fetch() {
  on_client curl --silent --show-error --fail --max-time 30 --proxy "${2-cache.example:3128}" --dump-header - \
    --output /run/body "http://mirror.example/$1" && cmp /run/body "/srv/mirror/$1"
}

is_hit() { has '^Cache-Status: .*; hit' fetch "$@"; }
trace() { on_client translucent trace --timeout 3s http://mirror.example/file; }
discovery_works() { eventually has '^1 +10.0.1.2 +10.0.2.2 +(HIT|MISS) ' trace; }
install_packages() { DEBIAN_FRONTEND=noninteractive apt-get install --yes "$@"; }
