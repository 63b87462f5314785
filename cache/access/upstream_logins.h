// The operator's accounts at origins, and the clients that may download with them.
#pragma once

#include <memory>
#include <mutex>

#include "cache/access/clients.h"
#include "cache/http/fields.h"
#include "cache/http/url.h"

namespace translucent::cache {

/// The header that the text of a login file stands for. No error quotes the text.
Result<http::Field> parse_login_file(std::string_view text);

/// Safe on any thread.
class LoginFile {
 public:
  explicit LoginFile(std::string path) : path_{std::move(path)} {}

  /// The first reading, which has to succeed.
  Result<> load();

  /// What the file says now. While it cannot be read, as in the middle of a rotation, what it said last.
  http::Field credential();

 private:
  Result<http::Field> read() const;

  const std::string path_;
  std::mutex mutex_;
  http::Field last_;
  bool is_unreadable_ = false;
};

struct UpstreamLogin {
  /// Its path is decoded, and ends with a slash.
  http::Url place;
  std::shared_ptr<LoginFile> file;
  std::vector<Prefix> clients;
  std::vector<std::string> users;

  /// "HOST[/PATH] file=FILE for=CIDR|GROUP|user:NAME,...". The file has yet to be loaded.
  static Result<UpstreamLogin> parse(std::string_view text, const ClientGroups& groups);

  /// At a registry, the path may be that of an image's name.
  bool covers(const http::Url& url, bool is_registry) const;
  bool is_for(const IpAddress& client, std::string_view user) const;
};

}  // namespace translucent::cache
