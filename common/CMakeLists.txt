# The status page is compiled in, so that a daemon needs no data directory.
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS status_page/page.html status_page/page.js)
file(READ status_page/page.html page_html)
file(READ status_page/page.js page_js)
file(CONFIGURE OUTPUT status_page.inc @ONLY CONTENT
  "constexpr std::string_view page_html = R\"page(@page_html@)page\";\nconstexpr std::string_view page_js = R\"page(@page_js@)page\";\n")

add_library(translucent_common STATIC
  address.cpp admin_server.cpp announcement.cpp cfp_ping.cpp child.cpp config_text.cpp datagram.cpp host_port.cpp
  http_client.cpp interfaces.cpp ip_packet.cpp keyring.cpp log.cpp map_message.cpp metrics.cpp name_lookup.cpp
  options.cpp program.cpp random.cpp readiness.cpp service_manager.cpp signals.cpp text.cpp udp_port.cpp units.cpp)
target_include_directories(translucent_common PUBLIC ${PROJECT_SOURCE_DIR} PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_compile_definitions(translucent_common PRIVATE TRANSLUCENT_VERSION="${PROJECT_VERSION}")
target_link_libraries(translucent_common
  PUBLIC fmt::fmt Boost::json PkgConfig::prometheus
  PRIVATE boost_network Boost::program_options Boost::url OpenSSL::Crypto spdlog::spdlog translucent_icp)

add_library(translucent_netlink STATIC kernel_routes.cpp netlink.cpp)
target_link_libraries(translucent_netlink PUBLIC translucent_common PkgConfig::mnl)
