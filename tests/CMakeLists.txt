find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
include(GoogleTest)

# Test code is most of the build, and optimising it would gain nothing.
add_compile_options(-O0)

add_library(parser_checks STATIC
  fuzz/datagram_checks.cpp fuzz/file_checks.cpp fuzz/http_checks.cpp fuzz/https_checks.cpp fuzz/parser_checks.cpp
  fuzz/access_checks.cpp fuzz/bucket_checks.cpp fuzz/private_checks.cpp fuzz/registry_checks.cpp fuzz/routing_checks.cpp)
target_link_libraries(parser_checks PUBLIC translucent_agent_logic translucent_cache_app translucent_cfp_logic
  translucent_cli_logic translucent_map_logic translucent_testbed)

file(GLOB unit_sources CONFIGURE_DEPENDS
  cache/*.cpp cfp/*.cpp cli/*.cpp common/*.cpp fuzz/*_test.cpp icp/*.cpp map-server/*.cpp netns-testbed/*.cpp router-agent/*.cpp)
add_executable(unit_tests ${unit_sources})
set_source_files_properties(cfp/simulation.cpp PROPERTIES COMPILE_OPTIONS -O2 SKIP_PRECOMPILE_HEADERS ON)  # It runs 10,000 schedules.
target_link_libraries(unit_tests PRIVATE parser_checks GTest::gmock_main PkgConfig::xxhash rapidcheck)

add_library(e2e_support STATIC e2e/git_host.cpp e2e/https_site.cpp e2e/support.cpp)
target_link_libraries(e2e_support PUBLIC translucent_testbed_main OpenSSL::SSL)
target_compile_definitions(e2e_support PUBLIC TRANSLUCENT_SOURCE="${PROJECT_SOURCE_DIR}")

file(GLOB e2e_sources CONFIGURE_DEPENDS e2e/*.cpp)
list(FILTER e2e_sources EXCLUDE REGEX "/(git_host|https_site|support)[.]cpp$")
add_executable(e2e_tests ${e2e_sources})
target_link_libraries(e2e_tests PRIVATE e2e_support mock_registry site_scenarios soak_logic translucent_cfp_logic translucent_map_logic)
add_dependencies(e2e_tests compare)

# With programs from conda-forge, which scripts/test-interop installs.
file(GLOB interop_sources CONFIGURE_DEPENDS interop/*.cpp)
add_executable(interop_tests ${interop_sources} cache/store_contract.cpp)
target_link_libraries(interop_tests PRIVATE e2e_support mock_registry s3_server translucent_cache_message)

file(GLOB model_sources CONFIGURE_DEPENDS model/*.cpp)
add_executable(model_tests ${model_sources})
target_link_libraries(model_tests PRIVATE mock_registry soak_logic translucent_testbed_main PkgConfig::sodium)

add_executable(store_fault_tests store-faults/faulty_disk.cpp store-faults/store_faults_test.cpp)
target_link_libraries(store_fault_tests PRIVATE translucent_cache_message GTest::gmock_main PkgConfig::store)

# The programs' precompiled header is of no use at another level of optimisation.
add_library(tests_precompiled OBJECT ${PROJECT_BINARY_DIR}/precompiled.cpp)
target_link_libraries(tests_precompiled PRIVATE fmt::fmt GTest::gmock)
target_precompile_headers(tests_precompiled PRIVATE ${common_headers} <future> <random> <gmock/gmock.h>)

foreach(suite unit e2e interop model store_fault)
  target_precompile_headers(${suite}_tests REUSE_FROM tests_precompiled)
  target_compile_definitions(${suite}_tests PRIVATE TRANSLUCENT_SOURCE="${PROJECT_SOURCE_DIR}")
  set_target_properties(${suite}_tests PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
  gtest_discover_tests(${suite}_tests DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES PROPERTIES LABELS ${suite} TIMEOUT 300)
endforeach()

add_subdirectory(soak)

if(TRANSLUCENT_FUZZERS)
  add_executable(fuzzer fuzz/fuzzer.cpp)
  target_link_libraries(fuzzer PRIVATE parser_checks)
  target_link_options(fuzzer PRIVATE -fsanitize=fuzzer)
else()
  add_library(fuzzer OBJECT fuzz/fuzzer.cpp)  # Compiled all the same, so that it cannot rot.
  target_link_libraries(fuzzer PRIVATE parser_checks)
endif()
