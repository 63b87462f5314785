#include "cache/fetch/presentation.h"

#include "cache/body/memory_body.h"
#include "cache/body/streams.h"
#include "cache/policy/storability.h"
#include "cache/policy/validation.h"
#include "common/random.h"

namespace translucent::cache {
namespace {

Reply with_head(const Reply& whole, http::ResponseHead head, const http::Identity& identity) {
  head.version = whole.head->head.version;
  return {.head = Head::make({std::move(head), {}, whole.head->freshness}, identity),
          .cache_status = whole.cache_status,
          .own_fields = whole.own_fields};
}

Reply single_part(const Reply& whole, http::ByteRange range, const http::Identity& identity) {
  auto head = http::response_with(206, whole.head->head.fields);
  head.fields.set("Content-Range", http::ContentRange{range, whole.length.value()}.to_string());
  Reply reply = with_head(whole, std::move(head), identity);
  reply.body = whole.source->open(range);
  reply.length = range.size();
  return reply;
}

/// RFC 9110 section 14.6.
Reply multiple_parts(const Reply& whole, std::vector<http::ByteRange> ranges, const http::Identity& identity) {
  const std::string boundary = fmt::format("{:016x}", random_id());
  auto head = http::response_with(206, whole.head->head.fields);
  // Cut short, since each part repeats it.
  const auto type = head.fields.get("Content-Type").value_or("application/octet-stream").substr(0, 256);

  std::vector<std::string> texts;
  std::uint64_t length = 0;
  for (const http::ByteRange& range : ranges) {
    texts.push_back(fmt::format("\r\n--{}\r\nContent-Type: {}\r\nContent-Range: {}\r\n\r\n", boundary, type,
                                http::ContentRange{range, whole.length.value()}.to_string()));
    length += texts.back().size() + range.size();
  }
  length += texts.emplace_back(fmt::format("\r\n--{}--\r\n", boundary)).size();
  head.fields.set("Content-Type", "multipart/byteranges; boundary=" + boundary);
  head.fields.erase("Content-Range");

  Reply reply = with_head(whole, std::move(head), identity);
  reply.length = length;
  reply.body = chain([source = whole.source, texts = std::move(texts), ranges = std::move(ranges),
                      step = std::size_t{0}]() mutable -> std::unique_ptr<BodyStream> {
    const std::size_t index = step / 2;
    if (step++ % 2 == 1) return index < ranges.size() ? source->open(ranges[index]) : nullptr;
    return MemoryBody::of(texts[index])->open({0, texts[index].size()});
  });
  return reply;
}

Reply unsatisfiable(const Reply& whole, const http::Identity& identity) {
  const http::Fields fields{{"Date", whole.head->head.fields.joined("Date")},
                            {"Content-Range", fmt::format("bytes */{}", whole.length.value())}};
  Reply reply = with_head(whole, http::response_with(416, fields), identity);
  reply.length = 0;
  return reply;
}

}  // namespace

bool are_in_order(std::span<const http::ByteRange> ranges) {
  return std::ranges::is_sorted(ranges, {}, &http::ByteRange::start);
}

Reply present(Reply whole, const Request& request, const http::Identity& identity) {
  const http::ResponseHead& head = whole.head->head;
  if (request.part) return whole;
  if (policy::client_has(request.head.fields, head)) return with_head(whole, policy::not_modified_for(head), identity);

  const auto wanted = request.ranges();
  if (!wanted || head.status != 200 || !whole.length || !policy::range_applies(request.head.fields, head)) return whole;
  if (policy::is_mislabelled_part({}, {head, whole.length})) return whole;
  auto ranges = wanted->within(*whole.length);
  if (ranges.empty()) return unsatisfiable(whole, identity);
  if (!whole.source && !are_in_order(ranges)) return whole;
  if (!whole.source) whole.source = read_in_order(std::move(whole.body), {0, *whole.length});
  return ranges.size() == 1 ? single_part(whole, ranges.front(), identity)
                            : multiple_parts(whole, std::move(ranges), identity);
}

}  // namespace translucent::cache
