add_library(translucent_map_logic STATIC config.cpp map.cpp memory_directory.cpp redis.cpp redis_directory.cpp)
target_link_libraries(translucent_map_logic PUBLIC translucent_common PRIVATE PkgConfig::hiredis)

add_executable(translucent-mapd main.cpp server.cpp)
target_link_libraries(translucent-mapd PRIVATE translucent_map_logic)
install(TARGETS translucent-mapd)
