#include "netns-testbed/origin.h"

#include <boost/url/parse.hpp>
#include <fmt/chrono.h>
#include <sys/stat.h>

#include <fstream>

#include "common/config/options.h"
#include "common/error.h"
#include "common/text.h"
#include "common/units.h"
#include "netns-testbed/sockets.h"

namespace translucent::testbed {
namespace {

constexpr std::size_t max_remembered_requests = 100'000;
constexpr std::string_view request_log_path = "/.origin/requests";

/// A body that need not fit in memory.
struct Content {
  std::uint64_t size = 0;
  std::string tag;
  std::string fields;
  std::function<void(std::uint64_t offset, std::string& block)> read;
};

std::uint64_t parameter(std::string_view target, std::string_view name, std::uint64_t otherwise) {
  for (const auto pair : split(target, "/?&")) {
    const auto [key, value] = cut(pair, '=');
    if (key == name) return valid(parse_size(value));
  }
  return otherwise;
}

/// Lines of 32 bytes that name the object and their own place in it, so that no wrong or misplaced block goes unseen.
Content made_up_content(std::string_view target) {
  const auto seed = static_cast<std::uint32_t>(std::hash<std::string_view>{}(target));
  const auto read = [line = fmt::format("object {:08x} line 0000000000\n", seed)](std::uint64_t offset,
                                                                                  std::string& block) mutable {
    for (std::size_t done = 0; done < block.size();) {
      std::uint64_t number = (offset + done) / line.size();
      for (std::size_t digit = 30; digit > 20; --digit, number /= 16) line[digit] = "0123456789abcdef"[number % 16];
      done += line.copy(&block[done], block.size() - done, (offset + done) % line.size());
    }
  };
  const std::string fields =
      fmt::format("Content-Type: text/plain\r\nCache-Control: max-age={}\r\n", parameter(target, "max-age", 3600));
  return {parameter(target, "size", 1000), fmt::format("\"{:08x}\"", seed), fields, read};
}

std::optional<Content> file_content(const std::filesystem::path& root, std::string_view target) {
  const auto url = boost::urls::parse_origin_form(target);
  if (!url) return std::nullopt;
  std::filesystem::path file = root / std::filesystem::path{url->path()}.lexically_normal().relative_path();
  if (!file.has_filename()) file /= "index.html";
  struct stat status {};
  if (stat(file.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) return std::nullopt;

  const auto read = [input = std::make_shared<std::ifstream>(file)](std::uint64_t offset, std::string& block) {
    input->seekg(static_cast<std::streamoff>(offset)).read(block.data(), std::ssize(block));
  };
  return Content{static_cast<std::uint64_t>(status.st_size),
                 fmt::format("\"{}.{}-{}\"", status.st_mtim.tv_sec, status.st_mtim.tv_nsec, status.st_size),
                 fmt::format("Last-Modified: {:%a, %d %b %Y %H:%M:%S} GMT\r\n{}", fmt::gmtime(status.st_mtime),
                             file.extension() == ".html" ? "Content-Type: text/html\r\n" : ""),
                 read};
}

/// The start and end of the one range that a request asks for, if it does and may have it.
std::optional<std::pair<std::uint64_t, std::uint64_t>> wanted_range(const HttpMessage& request,
                                                                    const Content& content) {
  const std::string range = request.field("Range");
  const auto [first_text, last_text] = cut(cut(range, '=').second, '-');
  const auto first = parse_number<std::uint64_t>(first_text);
  const auto last = last_text.empty() ? content.size : parse_number<std::uint64_t>(last_text);
  if (!first || !last || *first > *last || *first >= content.size) return std::nullopt;
  if (request.has("If-Range") && request.field("If-Range") != content.tag) return std::nullopt;
  return std::pair{*first, std::min(*last, content.size - 1) + 1};
}

void send_content(const HttpMessage& request, const Content& content, const HttpStream& stream) {
  const std::string fields = fmt::format("ETag: {}\r\n{}", content.tag, content.fields);
  if (request.field("If-None-Match") == content.tag) {
    stream.send(fmt::format("HTTP/1.1 304 Not Modified\r\n{}\r\n", fields));
    return;
  }

  const auto range = wanted_range(request, content);
  auto [offset, end] = range.value_or(std::pair{std::uint64_t{0}, content.size});
  const std::string status =
      range ? fmt::format("206 Partial Content\r\nContent-Range: bytes {}-{}/{}", offset, end - 1, content.size)
            : "200 OK";
  stream.send(fmt::format("HTTP/1.1 {}\r\n{}Content-Length: {}\r\n\r\n", status, fields, end - offset));
  if (request.method == "HEAD") return;
  for (std::string block; offset < end; offset += block.size()) {
    block.resize(std::min<std::uint64_t>(end - offset, 65'536));
    content.read(offset, block);
    if (!stream.send(block)) return;
  }
}

}  // namespace

Origin::Origin(const Words& arguments, HttpServer::TlsMaker tls) {
  bool serves_https = false;
  std::vector<std::uint16_t> ports;
  Options options;
  options.add_list({"port", "N", "where to listen", "80"}, ports, parse_port);
  options.add({"root", "DIRECTORY", "serve these files"}, root_, parse_text);
  options.add_switch("https", "serve port 443 too, under TLS", serves_https);
  valid(options.read(arguments));
  if (!root_.empty() && !is_directory(root_)) throw UsageError{error("--root: {} is not a directory", root_.string())};

  for (const std::uint16_t port : ports) {
    servers_.emplace_back(listen_tcp({every_address(), port}), std::bind_front(&Origin::serve, this));
  }
  if (serves_https && tls)
    servers_.emplace_back(listen_tcp({every_address(), 443}), std::bind_front(&Origin::serve, this), std::move(tls));
}

std::string Origin::body(std::string_view target) {
  const Content content = made_up_content(target);
  std::string bytes(content.size, '\0');
  content.read(0, bytes);
  return bytes;
}

std::string Origin::tag(std::string_view target) {
  return made_up_content(target).tag;
}

void Origin::respond(const ServedRequest& request, HttpStream& stream) {
  try {
    send_content(request, made_up_content(request.target), stream);
  } catch (const UsageError& mistake) {
    stream.send(response_text("400 Bad Request", fmt::format("{}\n", mistake.what())));
  }
}

void Origin::handle(std::string path, Handler handler) {
  const std::scoped_lock lock{mutex_};
  handlers_.insert_or_assign(std::move(path), std::move(handler));
}

void Origin::handle_others(Handler handler) {
  const std::scoped_lock lock{mutex_};
  other_handler_ = std::move(handler);
}

void Origin::reply(std::string path, std::string_view head, std::string_view body) {
  handle(std::move(path), [text = response_text(head, body), size = body.size()](auto& request, auto& stream) {
    stream.send(std::string_view{text}.substr(0, text.size() - (request.method == "HEAD" ? size : 0)));
  });
}

void Origin::serve_files(std::filesystem::path directory) {
  const std::scoped_lock lock{mutex_};
  root_ = std::move(directory);
}

void Origin::serve(const ServedRequest& request, HttpStream& stream) {
  if (request.target != request_log_path) {
    record(request)(request, stream);
    return;
  }
  std::string log;
  for (const auto& seen : requests()) log += fmt::format("{} {} {}\n", seen.client.address, seen.method, seen.target);
  stream.send(response_text("200 OK\r\nCache-Control: no-store", log));
}

Handler Origin::record(const ServedRequest& request) {
  const std::scoped_lock lock{mutex_};
  if (requests_.size() == max_remembered_requests) requests_.pop_front();
  requests_.push_back(request);

  if (const auto found = handlers_.find(cut(request.target, '?').first); found != handlers_.end()) return found->second;
  if (other_handler_) return other_handler_;
  if (root_.empty()) return respond;
  return [root = root_](const ServedRequest& wanted, HttpStream& stream) {
    if (const auto content = file_content(root, wanted.target)) {
      send_content(wanted, *content, stream);
    } else {
      stream.send(response_text("404 Not Found", ""));
    }
  };
}

std::vector<ServedRequest> Origin::requests() const {
  const std::scoped_lock lock{mutex_};
  return {requests_.begin(), requests_.end()};
}

std::vector<ServedRequest> Origin::requests_for(std::string_view target) const {
  auto matching = requests();
  std::erase_if(matching, [&](const ServedRequest& request) { return request.target != target; });
  return matching;
}

std::vector<IpAddress> Origin::clients_of(std::string_view target) const {
  std::vector<IpAddress> clients;
  for (const ServedRequest& request : requests_for(target)) clients.push_back(request.client.address);
  return clients;
}

std::string response_text(std::string_view head, std::string_view body) {
  return fmt::format("HTTP/1.1 {}\r\nContent-Length: {}\r\n\r\n{}", head, body.size(), body);
}

}  // namespace translucent::testbed
