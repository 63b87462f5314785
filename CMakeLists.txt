cmake_minimum_required(VERSION 3.25)
project(translucent VERSION 0.1.0 LANGUAGES CXX)

option(TRANSLUCENT_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})
option(TRANSLUCENT_FUZZERS "Build the libFuzzer targets (needs Clang)" OFF)
set(TRANSLUCENT_SANITIZE "" CACHE STRING "Sanitizers to build with, as for -fsanitize=")

include(GNUInstallDirs)
include(cmake/compiler.cmake)
include(cmake/dependencies.cmake)

add_subdirectory(icp)
add_subdirectory(common)
add_subdirectory(router-agent)
add_subdirectory(cache)
add_subdirectory(cfp)
add_subdirectory(cli)
add_subdirectory(netns-testbed)
add_subdirectory(bench)

if(TRANSLUCENT_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
