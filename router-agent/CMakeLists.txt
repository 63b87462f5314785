# The decisions, free of I/O and of libnetfilter_queue and libnftnl, which are GPL-2+ and are linked into the program alone.
add_library(translucent_agent_logic STATIC
  cache_database.cpp cache_entry.cpp config.cpp decide.cpp directory.cpp fast_table.cpp host_names.cpp
  loop_guard.cpp membership.cpp probe_table.cpp rotation.cpp send_path.cpp verdict_runs.cpp)
target_link_libraries(translucent_agent_logic PUBLIC translucent_common translucent_icp PRIVATE PkgConfig::xxhash)

# The kernel program is compiled in, so that the agent needs no data directory. -g describes its maps to libbpf.
# With -mcpu=v3, Clang uses the stack in ways that the verifier allows only to holders of CAP_PERFMON.
if(CMAKE_CXX_BYTE_ORDER STREQUAL BIG_ENDIAN)
  set(bpf_target bpfeb)
else()
  set(bpf_target bpfel)
endif()
add_custom_command(OUTPUT fast_path_object.inc BYPRODUCTS fast_path.bpf.o
  COMMAND ${BPF_CLANG} -target ${bpf_target} -mcpu=v2 -O2 -g -Wall -Wextra -Werror -ffile-prefix-map=${PROJECT_SOURCE_DIR}=.
    -fdebug-compilation-dir=. -I${PROJECT_SOURCE_DIR} -idirafter /usr/include/${CMAKE_LIBRARY_ARCHITECTURE}
    ${bpf_CFLAGS} -c ${CMAKE_CURRENT_SOURCE_DIR}/fast_path.bpf.c -o fast_path.bpf.o
  COMMAND ${CMAKE_COMMAND} -DINPUT=fast_path.bpf.o -DOUTPUT=fast_path_object.inc -P ${PROJECT_SOURCE_DIR}/cmake/embed.cmake
  DEPENDS fast_path.bpf.c fast_path_maps.h ${PROJECT_SOURCE_DIR}/cmake/embed.cmake
  VERBATIM)

add_executable(translucent-agent
  agent.cpp fast_path.cpp fast_program.cpp firewall_rule.cpp ingress_filter.cpp ipsec_watch.cpp iptables.cpp
  iptables_rules.cpp main.cpp name_watch.cpp native_table.cpp nftables.cpp packet_queue.cpp privileges.cpp prober.cpp
  queue_worker.cpp reply_sender.cpp router_addresses.cpp return_routes.cpp fast_path_object.inc)
target_include_directories(translucent-agent PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(translucent-agent PRIVATE translucent_agent_logic translucent_common_netlink PkgConfig::bpf
  PkgConfig::netfilter_queue PkgConfig::nftnl)
install(TARGETS translucent-agent)
