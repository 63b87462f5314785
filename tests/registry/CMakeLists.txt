# Benchmarks use it too, so it is there in a build without tests.
add_library(mock_registry STATIC mock_registry.cpp)
target_compile_options(mock_registry PRIVATE -O1)
target_link_libraries(mock_registry PUBLIC translucent_testbed)
