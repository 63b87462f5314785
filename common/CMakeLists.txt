# The values that all code uses lie in this folder itself, below every layer. The ICP library and the testbed give some
# of these headers to other projects, so they keep their paths.
add_library(translucent_common_base STATIC address.cpp host_port.cpp random.cpp secrets.cpp text.cpp units.cpp)
target_include_directories(translucent_common_base PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(translucent_common_base PUBLIC fmt::fmt PRIVATE Boost::url)

add_layer(system PUBLIC translucent_common_base)
add_layer(config PUBLIC translucent_common_base PRIVATE Boost::program_options)
add_layer(formats PUBLIC translucent_common_base PRIVATE Boost::json OpenSSL::Crypto PkgConfig::re2)
add_layer(net PUBLIC translucent_common_base)
add_layer(netlink PUBLIC translucent_common_net PkgConfig::mnl)
add_layer(http PUBLIC translucent_common_base PRIVATE Boost::url PkgConfig::curl)
add_layer(wire PUBLIC translucent_common_config PRIVATE OpenSSL::Crypto translucent_icp)
add_layer(tls PUBLIC translucent_common_config OpenSSL::Crypto)
add_layer(s3 PUBLIC translucent_common_tls PRIVATE translucent_common_http Boost::url OpenSSL::SSL PkgConfig::curl)
add_layer(daemon PUBLIC translucent_common_config Boost::json PkgConfig::prometheus
  PRIVATE boost_network Boost::url OpenSSL::Crypto spdlog::spdlog)
target_compile_definitions(translucent_common_daemon PRIVATE TRANSLUCENT_VERSION="${PROJECT_VERSION}")

# The status page is compiled in, so that a daemon needs no data directory.
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS daemon/status_page/page.html daemon/status_page/page.js)
file(READ daemon/status_page/page.html page_html)
file(READ daemon/status_page/page.js page_js)
file(CONFIGURE OUTPUT status_page.inc @ONLY CONTENT
  "constexpr std::string_view page_html = R\"page(@page_html@)page\";\nconstexpr std::string_view page_js = R\"page(@page_js@)page\";\n")
target_include_directories(translucent_common_daemon PRIVATE ${CMAKE_CURRENT_BINARY_DIR})

# All but those that bring a library which only some programs need.
add_library(translucent_common INTERFACE)
target_link_libraries(translucent_common INTERFACE translucent_common_daemon translucent_common_net
  translucent_common_system translucent_common_tls translucent_common_wire)
