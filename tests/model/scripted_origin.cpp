#include "tests/model/scripted_origin.h"

#include <fmt/format.h>

#include "common/text.h"
#include "netns-testbed/wait.h"
#include "tests/soak/judge.h"

namespace translucent::model {
namespace {

using testbed::response_text;
using testbed::ServedRequest;

/// Later than any version of the page, as when a mirror gets a file long after it was built.
constexpr std::string_view date_of_error_page = "Fri, 01 Jan 2021 00:00:00 GMT";

std::string date_of(unsigned version) {
  return fmt::format("Wed, 01 Jan 2020 00:{:02}:00 GMT", version);
}

bool is_unmodified(const ServedRequest& request, const Resource& resource, const Sent& page) {
  if (request.has("If-None-Match")) {
    return resource.validator == Validator::lying_tag ||
           request.field("If-None-Match") == resource.tag(page.version, page.audience);
  }
  const std::string since = request.field("If-Modified-Since");
  return since == date_of(page.version) || since == date_of_error_page;
}

}  // namespace

void ScriptedOrigin::begin_step(std::size_t step) {
  const std::scoped_lock lock{mutex_};
  step_ = step;
  is_holding_ = true;
}

void ScriptedOrigin::release() {
  const std::scoped_lock lock{mutex_};
  is_holding_ = false;
  released_.notify_all();
}

std::vector<Sent> ScriptedOrigin::sent() const {
  const std::scoped_lock lock{mutex_};
  return sent_;
}

std::string ScriptedOrigin::loop() const {
  const std::scoped_lock lock{mutex_};
  return loop_;
}

void ScriptedOrigin::serve(const ServedRequest& request, testbed::HttpStream& stream) {
  std::unique_lock lock{mutex_};
  if (soak::has_looped(request)) loop_ = request.field("Via");
  released_.wait_for(lock, testbed::patience, [this] { return !is_holding_; });
  const OriginState& state = history_.steps[step_].origin;
  if (state.health == Health::hangs_up) return stream.shut_down();
  std::string text =
      state.health == Health::says_503 ? response_text("503 Unavailable", "") : response_to(request, state);
  lock.unlock();

  const std::size_t head_size = text.find("\r\n\r\n") + 4;
  if (request.method == "HEAD") text.resize(head_size);
  const bool is_cut = state.health == Health::cuts_bodies && text.size() > head_size;
  stream.send(std::string_view{text}.substr(0, is_cut ? (head_size + text.size()) / 2 : text.size()));
  if (is_cut) stream.shut_down();
}

std::string ScriptedOrigin::response_to(const ServedRequest& request, const OriginState& state) {
  const Resource& resource = history_.resource;
  const std::size_t serial = sent_.size();
  Sent& page = sent_.emplace_back(Sent{step_, 200, state.version, request.field(resource.personal_field())});
  std::string fields;
  if (resource.has_vary) fields += "\r\nVary: " + resource.personal_field();
  if (resource.sets_cookie) fields += "\r\nSet-Cookie: " + (page.cookie = fmt::format("serial={}", serial));
  if (request.method == "DELETE") return fmt::format("HTTP/1.1 204 No Content{}\r\n\r\n", fields);
  if (state.is_missing) {
    page.status = 404;
    // Of two lifetimes the first counts, so it is never fresh, and keeps the page's other directives.
    return response_text(fmt::format("404 Not Found{}\r\nCache-Control: max-age=0, {}\r\nLast-Modified: {}", fields,
                                     resource.cache_control, date_of_error_page),
                         "");
  }

  const std::string tag = resource.validator == Validator::unstable_tag ? fmt::format("\"{}\"", serial)
                                                                        : resource.tag(page.version, page.audience);
  const std::string validator = resource.validator == Validator::date ? date_of(page.version) : tag;
  if (resource.validator != Validator::none) {
    fields += fmt::format("\r\n{}: {}", resource.validator == Validator::date ? "Last-Modified" : "ETag", validator);
  }
  if (!resource.cache_control.empty()) fields += "\r\nCache-Control: " + resource.cache_control;
  if (is_unmodified(request, resource, page)) return fmt::format("HTTP/1.1 304 Not Modified{}\r\n\r\n", fields);

  const std::string range = request.field("Range");
  const auto [first, last] = cut(cut(range, '=').second, '-');
  const bool is_part = !range.empty() && resource.ranges != Ranges::ignored &&
                       (!request.has("If-Range") || request.field("If-Range") == validator);
  const std::uint64_t start = is_part ? parse_number<std::uint64_t>(first).value() : 0;
  const std::uint64_t end =
      is_part ? std::min(parse_number<std::uint64_t>(last).value_or(resource.size) + 1, resource.size) : resource.size;
  if (is_part) fields += fmt::format("\r\nContent-Range: bytes {}-{}/{}", start, end - 1, resource.size);
  return response_text((is_part && resource.ranges == Ranges::served ? "206 Partial Content" : "200 OK") + fields,
                       resource.body(page.version, page.audience, start, end - start));
}

}  // namespace translucent::model
