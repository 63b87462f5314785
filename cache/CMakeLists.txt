# All that needs no event loop, which is what the unit tests and fuzzers link.
add_library(translucent_cache_logic STATIC
  config.cpp icp_answer.cpp identity.cpp shared.cpp
  http/cache_control.cpp http/date.cpp http/fields.cpp http/message.cpp http/parser.cpp http/range.cpp http/url.cpp
  net/listening.cpp
  policy/freshness.cpp policy/response.cpp policy/reuse.cpp policy/storability.cpp policy/validation.cpp
  policy/variant.cpp
  proxy/body_pipe.cpp proxy/fetch_table.cpp proxy/presentation.cpp proxy/problem.cpp proxy/reply.cpp proxy/request.cpp
  proxy/transfer.cpp
  routing/translucent/exchange.cpp routing/translucent/next_hop_table.cpp
  store/head.cpp store/memory_body.cpp store/memory_store.cpp)
target_link_libraries(translucent_cache_logic PUBLIC translucent_common translucent_icp PRIVATE boost_network Boost::url)

add_executable(translucent-cache
  acceptor.cpp icp_responder.cpp main.cpp server.cpp worker.cpp
  net/connection.cpp net/resolver.cpp net/socket.cpp net/task.cpp net/waiter.cpp
  proxy/body_io.cpp proxy/client_session.cpp proxy/dial.cpp proxy/fetch.cpp proxy/forwarder.cpp proxy/peer_monitor.cpp
  proxy/responder.cpp proxy/tunnel.cpp proxy/upstream.cpp proxy/upstream_pool.cpp
  routing/translucent/discovery.cpp)
target_link_libraries(translucent-cache PRIVATE translucent_cache_logic boost_network PkgConfig::cares)
install(TARGETS translucent-cache)
