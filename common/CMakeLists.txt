add_library(translucent_common STATIC
  address.cpp admin_server.cpp announcement.cpp config_text.cpp datagram.cpp host_port.cpp http_client.cpp
  interfaces.cpp ip_packet.cpp keyring.cpp log.cpp
  map_message.cpp metrics.cpp options.cpp program.cpp random.cpp readiness.cpp signals.cpp text.cpp
  udp_port.cpp units.cpp)
target_include_directories(translucent_common PUBLIC ${PROJECT_SOURCE_DIR})
target_compile_definitions(translucent_common PRIVATE TRANSLUCENT_VERSION="${PROJECT_VERSION}")
target_link_libraries(translucent_common
  PUBLIC fmt::fmt Boost::json PkgConfig::prometheus
  PRIVATE boost_network Boost::program_options Boost::url OpenSSL::Crypto spdlog::spdlog)
