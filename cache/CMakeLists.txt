# All that needs no event loop, which is what the unit tests and fuzzers link.
add_library(translucent_cache_logic STATIC
  access_entry.cpp access_log.cpp activity.cpp config.cpp cooperation_options.cpp icp_answer.cpp identity.cpp
  pac.cpp shared.cpp status.cpp
  access/clients.cpp access/destinations.cpp
  http/cache_control.cpp http/date.cpp http/fields.cpp http/message.cpp http/parser.cpp http/range.cpp http/url.cpp
  net/listening.cpp net/name_answers.cpp net/tls_context.cpp net/tls_sessions.cpp
  policy/freshness.cpp policy/privacy.cpp policy/response.cpp policy/reuse.cpp policy/storability.cpp
  policy/surrogate.cpp policy/url_rules.cpp policy/validation.cpp policy/variant.cpp
  proxy/body_pipe.cpp proxy/fetch_table.cpp proxy/peer_status.cpp proxy/presentation.cpp proxy/problem.cpp
  proxy/reply.cpp proxy/request.cpp proxy/transfer.cpp
  routing/icp_client.cpp routing/harvest/ballot.cpp routing/harvest/settings.cpp routing/mesh/message.cpp
  routing/mesh/table.cpp routing/translucent/exchange.cpp routing/translucent/next_hop_table.cpp
  store/head.cpp store/memory_body.cpp store/memory_store.cpp store/slice_draft.cpp store/store.cpp store/streams.cpp
  store/disk/body_file.cpp store/disk/directory.cpp store/disk/disk_draft.cpp store/disk/disk_store.cpp
  store/disk/index.cpp store/disk/job_queue.cpp store/disk/ledger.cpp store/disk/record.cpp store/disk/upgrade.cpp)
target_link_libraries(translucent_cache_logic
  PUBLIC translucent_common translucent_icp OpenSSL::SSL
  PRIVATE boost_network Boost::url PkgConfig::re2 PkgConfig::store)

add_executable(translucent-cache
  acceptor.cpp admin_actions.cpp announcer.cpp icp_responder.cpp main.cpp server.cpp worker.cpp
  access/group_list.cpp
  net/connection.cpp net/datagrams.cpp net/poller.cpp net/resolver.cpp net/socket.cpp net/task.cpp
  net/transport.cpp net/waiter.cpp
  proxy/body_io.cpp proxy/client_session.cpp proxy/deferred_stream.cpp proxy/dial.cpp proxy/fetch.cpp
  proxy/forwarder.cpp proxy/gateways.cpp proxy/healing_body.cpp proxy/interception.cpp proxy/lobby.cpp
  proxy/peer_monitor.cpp proxy/responder.cpp proxy/slice_source.cpp proxy/slices.cpp proxy/tunnel.cpp
  proxy/unattended.cpp proxy/upstream.cpp proxy/upstream_pool.cpp
  routing/crisp/crisp.cpp routing/crisp/reporter.cpp routing/harvest/hierarchy.cpp routing/mesh/mesh.cpp
  routing/forecast.cpp routing/translucent/discovery.cpp)
target_link_libraries(translucent-cache PRIVATE translucent_cache_logic boost_network PkgConfig::cares PkgConfig::re2
  PkgConfig::xxhash)
# A sanitizer brings its own allocator.
if(NOT TRANSLUCENT_SANITIZE)
  target_link_libraries(translucent-cache PRIVATE PkgConfig::jemalloc)
endif()
install(TARGETS translucent-cache)
