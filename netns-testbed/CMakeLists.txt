# The shipped topologies are compiled in, so that an installed testbed needs no data directory.
file(GLOB topology_files CONFIGURE_DEPENDS topologies/*.topology)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${topology_files})
foreach(file IN LISTS topology_files)
  get_filename_component(name ${file} NAME_WE)
  file(READ ${file} text)
  string(APPEND shipped_topologies "{\"${name}\", R\"topology(${text})topology\"},\n")
endforeach()
file(CONFIGURE OUTPUT shipped_topologies.inc CONTENT "@shipped_topologies@" @ONLY)

add_library(translucent_testbed STATIC
  autoconfiguration.cpp capture.cpp daemons.cpp delay_line.cpp http_server.cpp http_stream.cpp isolation.cpp name_server.cpp origin.cpp
  origin_tls.cpp ospf.cpp process.cpp routes.cpp site.cpp sockets.cpp testbed.cpp topology.cpp topology_file.cpp transcript.cpp wiring.cpp)
target_include_directories(translucent_testbed PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(translucent_testbed PUBLIC translucent_common translucent_common_http translucent_icp
  PRIVATE OpenSSL::SSL boost_network Boost::url PkgConfig::pcap)

add_executable(translucent-testbed keeper.cpp main.cpp)
target_link_libraries(translucent-testbed PRIVATE translucent_testbed Boost::program_options)
add_dependencies(translucent-testbed translucent-agent translucent-cache translucent-cfpd translucent-cli
  translucent-mapd)
install(TARGETS translucent-testbed)

# A testbed looks for BIRD beside the programs first, and so finds the one that scripts/install-peers unpacks.
file(MAKE_DIRECTORY ${CMAKE_RUNTIME_OUTPUT_DIRECTORY})
file(CREATE_LINK ${PROJECT_SOURCE_DIR}/build/peers/usr/sbin/bird ${CMAKE_RUNTIME_OUTPUT_DIRECTORY}/bird SYMBOLIC)

# Link a GoogleTest program with this in place of gtest_main.
find_package(GTest)
if(GTest_FOUND)
  add_library(translucent_testbed_main STATIC EXCLUDE_FROM_ALL gtest_main.cpp)
  target_compile_definitions(translucent_testbed_main PRIVATE TRANSLUCENT_PROGRAMS="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}")
  target_link_libraries(translucent_testbed_main PUBLIC translucent_testbed GTest::gmock)
  add_dependencies(translucent_testbed_main translucent-testbed)
endif()
