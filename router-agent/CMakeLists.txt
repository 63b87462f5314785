# The decisions, free of I/O and of libnetfilter_queue, which is GPL-2+ and is linked into the program alone.
add_library(translucent_agent_logic STATIC
  cache_database.cpp cache_entry.cpp config.cpp decide.cpp directory.cpp rotation.cpp verdict_runs.cpp)
target_link_libraries(translucent_agent_logic PUBLIC translucent_common translucent_icp PRIVATE PkgConfig::xxhash)

add_executable(translucent-agent
  agent.cpp firewall_rule.cpp iptables.cpp main.cpp packet_queue.cpp privileges.cpp queue_worker.cpp reply_sender.cpp
  router_addresses.cpp)
target_link_libraries(translucent-agent PRIVATE translucent_agent_logic PkgConfig::netfilter_queue)
install(TARGETS translucent-agent)
