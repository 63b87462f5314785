# shellcheck shell=bash source-path=SCRIPTDIR
# Runs in the guest of scripts/check-system, at each of its two boots. The steps are one host's life, in order.
cd /check || exit
source support.bash
source steps.bash
source clients.bash
source routers.bash
source container.bash

# A step ends at its first failure. Later ones still run, since a boot is slow.
step() {
  local status daemon
  grep --quiet --extended-regexp --file=wanted-steps <<<"$1" || return 0
  (
    set -eE -o pipefail
    trap 'echo "at ${BASH_SOURCE[0]}:$LINENO: $BASH_COMMAND"' ERR
    "$@"
  ) >output 2>&1
  status=$?
  for daemon in "${daemons[@]}"; do restore "$daemon" >>output 2>&1 || status=1; done
  if ((status == 0)); then
    echo "ok      ${*//_/ }" | tee --append results
  else
    echo "FAILED  ${*//_/ }" | tee --append results
    { tail --lines=40 output && journalctl --lines=15 --unit='translucent-*'; } | sed 's/^/        /'
  fi
}

if [[ ! -e results ]]; then
  echo "Linux $(uname -r), $(systemctl --version | sed -n 1p)" | tee results
  step the_cache_serves_once_installed
  step the_other_daemons_wait_to_be_configured
  step the_cache_guide
  step the_network_guide
  step the_examples_start_cfpd_and_mapd
  for daemon in "${daemons[@]}"; do step only_a_good_file_is_taken_by "$daemon"; done
  step the_watchdog_restarts_frozen_daemons
  step logrotate_makes_the_cache_reopen_its_log
  step a_store_elsewhere
  step a_port_below_1024
  step tproxy
  step a_longer_drain
  step a_restart_refuses_no_connection
  step the_kernel_encrypts_large_files
  step iptables_legacy
  step the_fast_path
  step a_notify_command_that_writes
  step the_agents_rule_survives_nftables_service
  step the_documented_nftables_rule
  step a_saved_ruleset_loads
  step the_edge_fails_closed
  step the_native_table_marks_what_it_passes
  for kind in vlan bond; do step both_daemons_work_over "$kind"; done
  step the_agent_answers_and_probes_in_a_vrf
  step the_agent_answers_over_wireguard
  step the_answer_goes_under_ipsec
  step a_flowtable_takes_no_query_past_the_agent
  exec systemctl reboot
fi

step all_come_back_after_a_reboot
step an_upgrade_restarts_what_was_running
step the_testbed_runs_figure_5
step dnf_downloads_through_the_cache
step pip_downloads_through_the_cache
step removing_stops_all_and_keeps_the_store
step installing_again_serves_the_store
step purging_leaves_only_the_operators_files
step a_masked_cache_stays_off
step podman_loads_the_image
step the_container_serves_as_an_ordinary_user
step the_health_check_finds_a_frozen_container
step a_new_container_serves_the_volume_and_reloads_its_file
step a_container_on_the_hosts_network_has_the_icp_port
grep --quiet ^ok results && ! grep --quiet ^FAILED results && echo "All checks passed."
systemctl poweroff
