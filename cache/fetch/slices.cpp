#include "cache/fetch/slices.h"

#include "cache/fetch/presentation.h"
#include "cache/fetch/slice_source.h"
#include "cache/policy/storability.h"
#include "cache/policy/validation.h"

namespace translucent::cache {
namespace {

/// How one try at a reply ended. With neither, the request has to go upstream as it is.
struct SlicedReply {
  std::optional<Reply> reply;
  bool has_mixed_versions = false;
};

/// As far as the store has shown it. It may have changed since.
Task<std::optional<std::uint64_t>> known_size(PartFinder& parts, UrlHints& hints, const Request& request) {
  if (const auto size = hints.body_sizes.find(request.key(), Clock::now())) co_return size;
  const auto head = co_await parts.stored_head(request, 0);
  const auto part = head ? policy::part_in(head->head) : std::nullopt;
  co_return part ? std::optional{part->total} : std::nullopt;
}

/// For a reply to a request for a part that is no part: an error, a redirect, or the whole body.
std::optional<Reply> answer_with(Reply reply, const Request& request, const http::Identity& identity) {
  const http::ResponseHead& head = reply.head->head;
  const bool is_about_range = head.status == 206 || head.status == 416 ||
                              policy::is_mislabelled_part(request.head.fields, {head, reply.length});
  return is_about_range ? std::nullopt : std::optional{present(std::move(reply), request, identity)};
}

/// The 200 of which `part` is a part.
Reply whole_of(const Reply& part, std::shared_ptr<const Body> source, std::uint64_t size,
               const http::Identity& identity) {
  policy::Response response = *part.head;
  response.head.status = 200;
  response.head.fields.erase("Content-Range");
  return {.head = Head::make(std::move(response), identity),
          .length = size,
          .cache_status = part.cache_status,
          .source = std::move(source),
          .own_fields = part.own_fields};
}

Task<SlicedReply> try_slices(PartFinder& parts, UrlHints& hints, const http::Identity& identity,
                             std::shared_ptr<const Request> request, std::uint64_t expected_size) {
  const http::RangeRequest wanted = request->ranges().value();
  const auto runs = merged_ranges(wanted.within(expected_size));
  if (runs.empty()) co_return SlicedReply{};
  const WantedPart start{runs.front()};
  PartReply first = co_await parts.get(request, start);
  const std::shared_ptr<const Head> version = first.reply.head;
  if (!first.bytes || version->head.status != 206) {
    co_return SlicedReply{answer_with(std::move(first.reply), *request, identity)};
  }
  if (!policy::range_applies(request->head.fields, version->head)) co_return SlicedReply{};

  const std::uint64_t size = policy::part_in(version->head).value().total;
  hints.body_sizes.add(request->key(), Instant::max(), size);
  const auto ranges = wanted.within(size);
  const auto is_inside = [&](const http::ByteRange& range) {
    return range.start >= first.range.start && range.end <= first.range.end;
  };
  const bool may_be_joined = first.reply.cache_status.is_from_store() && policy::strong_validator(version->head);
  if (!may_be_joined && !(std::ranges::all_of(ranges, is_inside) && are_in_order(ranges))) co_return SlicedReply{};

  const auto source = std::make_shared<SliceSource>(parts, request, version);
  std::optional<Reply> mismatch = co_await source->prepare(first, ranges);
  if (mismatch) {
    auto reply = answer_with(std::move(*mismatch), *request, identity);
    const bool has_mixed_versions = !reply;
    co_return SlicedReply{std::move(reply), has_mixed_versions};
  }
  co_return SlicedReply{present(whole_of(first.reply, source, size, identity), *request, identity)};
}

}  // namespace

Task<std::optional<Reply>> reply_from_slices(PartFinder& parts, UrlHints& hints, const http::Identity& identity,
                                             std::shared_ptr<const Request> request) {
  std::optional<std::uint64_t> size = open_end;
  if (request->ranges().value().has_suffix()) size = co_await known_size(parts, hints, *request);
  if (!size) co_return std::nullopt;

  SlicedReply sliced = co_await try_slices(parts, hints, identity, request, *size);
  if (sliced.has_mixed_versions && !request->directives.no_cache) {
    sliced = co_await try_slices(parts, hints, identity, std::make_shared<const Request>(request->as_reload()), *size);
  }
  co_return std::move(sliced.reply);
}

}  // namespace translucent::cache
