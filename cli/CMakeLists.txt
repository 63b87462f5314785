add_executable(translucent-cli cfp.cpp main.cpp)
set_target_properties(translucent-cli PROPERTIES OUTPUT_NAME translucent)
target_link_libraries(translucent-cli PRIVATE translucent_common)
install(TARGETS translucent-cli)
