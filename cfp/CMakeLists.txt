# The protocol, free of sockets and clocks.
add_library(translucent_cfp_logic STATIC address_form.cpp config.cpp election.cpp neighbour_message.cpp peer.cpp report.cpp)
target_link_libraries(translucent_cfp_logic PUBLIC translucent_common translucent_common_http)

add_executable(translucent-cfpd
  conflict_check.cpp daemon.cpp echo_socket.cpp health_check.cpp interface.cpp leased_address.cpp main.cpp
  neighbour_socket.cpp notifier.cpp start_up.cpp)
target_link_libraries(translucent-cfpd PRIVATE translucent_cfp_logic translucent_common_netlink)
install(TARGETS translucent-cfpd)
