# The protocol, free of sockets and clocks.
add_library(translucent_cfp_logic STATIC config.cpp election.cpp peer.cpp report.cpp)
target_link_libraries(translucent_cfp_logic PUBLIC translucent_common)

add_executable(translucent-cfpd
  announcer.cpp daemon.cpp echo_socket.cpp health_check.cpp interface.cpp leased_address.cpp main.cpp notifier.cpp)
target_link_libraries(translucent-cfpd PRIVATE translucent_cfp_logic PkgConfig::mnl)
install(TARGETS translucent-cfpd)
