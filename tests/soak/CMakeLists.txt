# The load shares the cores with what it tests.
add_compile_options(-O1)

add_library(soak_logic STATIC hub_controls.cpp judge.cpp objects.cpp schedule.cpp traffic.cpp usage.cpp)
target_link_libraries(soak_logic PUBLIC translucent_testbed)

add_executable(soak audit.cpp clients.cpp main.cpp network.cpp origins.cpp pulls.cpp record.cpp small_disk.cpp)
target_link_libraries(soak PRIVATE mock_registry soak_logic)
target_compile_definitions(soak PRIVATE TRANSLUCENT_PROGRAMS="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}")
set_target_properties(soak PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
add_dependencies(soak translucent-testbed)

add_executable(soak_tests soak_test.cpp)
target_compile_options(soak_tests PRIVATE -O0)
target_link_libraries(soak_tests PRIVATE soak_logic GTest::gmock_main)
target_compile_definitions(soak_tests PRIVATE TRANSLUCENT_SOAK="$<TARGET_FILE:soak>")
set_target_properties(soak_tests PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
add_dependencies(soak_tests soak)
gtest_discover_tests(soak_tests DISCOVERY_MODE PRE_TEST PROPERTIES LABELS e2e TIMEOUT 300)
