# Benchmarks use it too, so it is there in a build without tests.
add_library(s3_server STATIC s3_server.cpp)
target_compile_options(s3_server PRIVATE -O0)
target_compile_definitions(s3_server PRIVATE TRANSLUCENT_CONDA="${PROJECT_SOURCE_DIR}/build/conda")
target_link_libraries(s3_server PUBLIC translucent_testbed)
