# What reads other programs' files or says what belongs in them, which the unit tests and fuzzers link.
add_library(translucent_cli_logic STATIC dissect.cpp icp_query.cpp image_reference.cpp log_line.cpp log_summary.cpp
  proxy_address.cpp service_settings.cpp setting_values.cpp squid_config.cpp squid/access.cpp squid/access_options.cpp squid/decryption.cpp squid/draft.cpp
  squid/freshness.cpp squid/lines.cpp squid/list_values.cpp squid/lists.cpp squid/logins.cpp squid/patterns.cpp
  squid/peers.cpp squid/ports.cpp squid/ranges.cpp squid/storing.cpp squid/tuning.cpp)
target_link_libraries(translucent_cli_logic PUBLIC translucent_common translucent_common_formats translucent_icp PRIVATE PkgConfig::pcap PkgConfig::re2)

add_executable(translucent-cli
  admin.cpp authority.cpp cache_search.cpp cfp.cpp client_settings.cpp decode.cpp discovery.cpp doctor.cpp drawing.cpp explain.cpp
  filler.cpp import_squid.cpp invocation.cpp keygen.cpp launchers.cpp main.cpp map.cpp oci_bundle.cpp output.cpp pins.cpp prefill.cpp
  ranking.cpp report.cpp run.cpp status.cpp store.cpp surroundings.cpp tail.cpp trust_files.cpp)
set_target_properties(translucent-cli PROPERTIES OUTPUT_NAME translucent)
target_link_libraries(translucent-cli PRIVATE translucent_cli_logic translucent_common_http translucent_common_s3
  Boost::url PkgConfig::pcap PkgConfig::re2 Threads::Threads ZLIB::ZLIB)

# apt runs its Proxy-Auto-Detect program with a URL and no other argument.
add_custom_command(TARGET translucent-cli POST_BUILD
  COMMAND ${CMAKE_COMMAND} -E create_symlink translucent $<TARGET_FILE_DIR:translucent-cli>/translucent-find-proxy)

install(TARGETS translucent-cli)
install(FILES $<TARGET_FILE_DIR:translucent-cli>/translucent-find-proxy TYPE BIN)
install(FILES translucent.lua DESTINATION ${CMAKE_INSTALL_DATADIR}/translucent)
install(FILES completion.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions RENAME translucent)
