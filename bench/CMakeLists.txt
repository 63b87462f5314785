function(add_benchmark name)
  file(GLOB sources CONFIGURE_DEPENDS ${name}.cpp ${name}/*.cpp)
  add_executable(${name} ${sources})
  target_link_libraries(${name} PRIVATE translucent_testbed ${ARGN})
  target_compile_definitions(${name} PRIVATE TRANSLUCENT_PROGRAMS="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}")
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
  add_dependencies(${name} translucent-testbed)
endfunction()

add_benchmark(compare PkgConfig::pcap ZLIB::ZLIB)
target_sources(compare PRIVATE
  comparison/claims.cpp comparison/measurement.cpp comparison/method.cpp comparison/network.cpp
  comparison/packet_counter.cpp comparison/replay.cpp comparison/workload.cpp)
add_benchmark(failover)
add_benchmark(map_scale)
add_benchmark(proxies)
target_compile_definitions(proxies PRIVATE TRANSLUCENT_PEERS="${PROJECT_SOURCE_DIR}/build/peers")
add_benchmark(route_flap)
add_benchmark(store_scale translucent_cache_logic)

find_package(benchmark QUIET)
if(benchmark_FOUND)
  add_benchmark(selection translucent_agent_logic benchmark::benchmark)
endif()
