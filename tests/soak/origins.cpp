#include "tests/soak/origins.h"

#include <fmt/chrono.h>

#include "common/text.h"
#include "common/units.h"
#include "netns-testbed/origin.h"
#include "netns-testbed/sockets.h"

namespace translucent::soak {
namespace {

using testbed::HttpStream;
using testbed::ServedRequest;

constexpr std::uint64_t origin_piece_size = 40'000;

/// The bytes that one response carries.
struct Portion {
  Object object;
  std::uint64_t version = 0;
  std::uint64_t start = 0;
  std::uint64_t end = object.size(version);
  bool is_range = false;
  bool is_spoiled = false;
  std::string client;
};

/// Caches and the soak's clients ask only for "bytes=FIRST-" and "bytes=FIRST-LAST".
void narrow_to_range(Portion& portion, const ServedRequest& request) {
  if (!portion.object.traits().has_tag) return;
  if (request.has("If-Range") && request.field("If-Range") != tag_of(portion.version)) return;
  const std::string range = request.field("Range");
  const auto [first, last] = cut(cut(range, '=').second, '-');
  const auto start = parse_number<std::uint64_t>(first);
  if (!start) return;
  portion.is_range = true;
  portion.start = *start;
  portion.end = std::min(portion.end, parse_number<std::uint64_t>(last).value_or(portion.end) + 1);
}

std::string describing_fields(const Portion& portion) {
  const Traits& traits = portion.object.traits();
  return fmt::format("Date: {:%a, %d %b %Y %H:%M:%S} GMT\r\nCache-Control: {}\r\n{}{}",
                     fmt::gmtime(WallClock::to_time_t(WallClock::now())),
                     traits.lifetime ? fmt::format("max-age={}", *traits.lifetime / 1s) : "no-store",
                     traits.has_tag ? fmt::format("ETag: {}\r\n", tag_of(portion.version)) : "",
                     traits.sets_cookie ? fmt::format("Set-Cookie: {}\r\n", portion.client) : "");
}

std::string head_of(const Portion& portion) {
  std::string head = portion.is_range
                         ? fmt::format("HTTP/1.1 206 Partial Content\r\nContent-Range: bytes {}-{}/{}\r\n",
                                       portion.start, portion.end - 1, portion.object.size(portion.version))
                         : "HTTP/1.1 200 OK\r\n";
  head += describing_fields(portion);
  if (portion.object.is_chunked()) return head + "Transfer-Encoding: chunked\r\n\r\n";
  return head + fmt::format("Content-Length: {}\r\n\r\n", portion.end - portion.start);
}

void send_portion(const Portion& portion, const HttpStream& stream) {
  const Object& object = portion.object;
  const Duration pause = object.traits().sending_time / (object.size(0) / origin_piece_size + 1);
  std::string output = head_of(portion);
  for (std::uint64_t offset = portion.start; offset < portion.end; offset += origin_piece_size) {
    if (offset > portion.start) {
      if (!stream.send(std::exchange(output, {}))) return;
      std::this_thread::sleep_for(pause);
    }
    std::string piece = object.bytes(portion.version, offset, std::min(origin_piece_size, portion.end - offset));
    if (portion.is_spoiled && offset == portion.start) piece[piece.size() / 2] ^= 1;
    output += object.is_chunked() ? fmt::format("{:x}\r\n{}\r\n", piece.size(), piece) : piece;
  }
  if (object.is_chunked()) output += "0\r\n\r\n";
  stream.send(output);
}

}  // namespace

Origins::Origins(const testbed::Site& site, unsigned spoil_every, Record& record)
    : record_{record}, spoil_every_{spoil_every}, posted_versions_(traits_of(Family::edited).count) {
  for (unsigned index = 0; index < origin_count; ++index) {
    site.inside(Object{.index = index}.host(), [this] {
      servers_.emplace_back(testbed::listen_tcp({IpAddress{}, 80}), std::bind_front(&Origins::serve, this));
    });
  }
}

std::optional<std::uint64_t> Origins::version_for(const Object& object, const ServedRequest& request) {
  const auto named = parse_number<std::uint64_t>(request.field("Soak-Version"));
  if (object.traits().versioning == Versioning::request) return named;
  if (object.traits().versioning == Versioning::key) return parse_number<std::uint64_t>(request.field("X-Api-Key"));
  if (object.traits().versioning != Versioning::post) return object.version_at(Clock::now());
  if (request.method == "POST") {
    if (!named || request.body != object.bytes(*named, 0, object.size(*named))) return std::nullopt;
    posted_versions_[object.index] = *named;
  }
  return posted_versions_[object.index].load();
}

void Origins::serve(const ServedRequest& request, HttpStream& stream) {
  const std::uint64_t number = ++requests_;
  if (has_looped(request))
    record_.add_problem(fmt::format("a loop: {} came by {}", request.target, request.field("Via")));
  const auto object = Object::at(request.target);
  const auto version = object ? version_for(*object, request) : std::nullopt;
  if (!version) {
    stream.send(testbed::response_text("400 Bad Request", "The origin got a request that no client made.\n"));
    return;
  }
  Portion portion{.object = *object,
                  .version = *version,
                  .is_spoiled = spoil_every_ > 0 && number % spoil_every_ == 0,
                  .client = request.field("Soak-Client")};
  narrow_to_range(portion, request);
  if (request.field("If-None-Match") == tag_of(*version)) {
    stream.send(fmt::format("HTTP/1.1 304 Not Modified\r\n{}\r\n", describing_fields(portion)));
  } else if (portion.is_range && portion.start >= portion.end) {
    const auto head = fmt::format("416 Range Not Satisfiable\r\nContent-Range: bytes */{}", object->size(*version));
    stream.send(testbed::response_text(head, ""));
  } else {
    send_portion(portion, stream);
  }
}

}  // namespace translucent::soak
