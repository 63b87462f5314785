// The testbed's web server. Any path has a body, made from the path and so known to tests, unless the server was given
// files. A test may script a path's response, and can ask who requested what.
#pragma once

#include <deque>
#include <filesystem>
#include <map>
#include <mutex>

#include "netns-testbed/http_server.h"
#include "netns-testbed/topology.h"

namespace translucent::testbed {

class Origin {
 public:
  /// Listens in the calling thread's network. `arguments` are `--port N`, which repeats, `--root DIRECTORY`, and
  /// `--https` for port 443 with `tls`.
  explicit Origin(const Words& arguments, HttpServer::TlsMaker tls = nullptr);

  /// What a GET of `target` returns: 1,000 bytes, or N if "size=N" is in its query or is a part of its path.
  static std::string body(std::string_view target);
  /// Its ETag.
  static std::string tag(std::string_view target);

  /// The response that an unscripted path gets: with an ETag, for one range if asked, and fresh for an hour or for
  /// "?max-age=SECONDS".
  static void respond(const ServedRequest& request, HttpStream& stream);

  /// Scripts the responses to a path, whatever its query string.
  void handle(std::string path, Handler handler);
  /// Scripts the responses to all other paths.
  void handle_others(Handler handler);

  /// Scripts a fixed response: `head` is the status and any fields, as in "200 OK\r\nAge: 5".
  void reply(std::string path, std::string_view head, std::string_view body = {});

  /// Serves the files under `directory` in place of made-up bodies.
  void serve_files(std::filesystem::path directory);

  /// The latest 100,000 at most.
  std::vector<ServedRequest> requests() const;
  std::vector<ServedRequest> requests_for(std::string_view target) const;
  std::vector<IpAddress> clients_of(std::string_view target) const;

 private:
  void serve(const ServedRequest& request, HttpStream& stream);
  Handler record(const ServedRequest& request);

  mutable std::mutex mutex_;
  std::map<std::string, Handler, std::less<>> handlers_;
  Handler other_handler_;
  std::filesystem::path root_;
  std::deque<ServedRequest> requests_;
  std::list<HttpServer> servers_;
};

/// A whole response with a Content-Length. `head` is as for `Origin::reply`.
std::string response_text(std::string_view head, std::string_view body);

}  // namespace translucent::testbed
