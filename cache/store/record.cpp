#include "cache/store/record.h"

#include <xxhash.h>

#include "common/bytes.h"

namespace translucent::cache {
namespace {

constexpr std::size_t checksum_size = 8;
constexpr std::uint64_t checksum_seed = 1;
/// Among a record's flags. The bits below it have the source, and whether that was local.
constexpr std::uint64_t has_long_runs = 16;
constexpr std::uint64_t stays_in_cache = 32;

// Numbers take seven bits a byte, lowest first, and the top bit says that more follow. Text has its length in front.
void put(std::string& out, std::uint64_t number) {
  for (; number >= 0x80; number >>= 7) out += static_cast<char>(number | 0x80);
  out += static_cast<char>(number);
}

void put(std::string& out, std::string_view text) {
  put(out, text.size());
  out += text;
}

void put(std::string& out, const http::Fields& fields) {
  put(out, fields.size());
  for (const auto& [name, value] : fields) {
    put(out, name);
    put(out, value);
  }
}

/// Past the end of its input, it gives zeros and remembers that.
class Decoder {
 public:
  explicit Decoder(std::string_view bytes) : rest_{bytes} {}

  bool is_at_clean_end() const { return rest_.empty() && !has_failed_; }

  std::uint64_t number(std::uint64_t most = UINT64_MAX) {
    std::uint64_t value = 0;
    for (unsigned shift = 0; shift < 64 && !rest_.empty(); shift += 7) {
      const auto byte = static_cast<std::uint8_t>(rest_.front());
      rest_.remove_prefix(1);
      value |= std::uint64_t{byte & 0x7fU} << shift;
      if (value > most) break;
      if (byte < 0x80) return value;
    }
    has_failed_ = true;
    return 0;
  }

  std::string text() { return std::string{view()}; }

  std::string_view view() {
    const std::uint64_t size = number();
    has_failed_ = has_failed_ || size > rest_.size();
    const std::string_view value = rest_.substr(0, size);
    rest_.remove_prefix(value.size());
    return value;
  }

  http::Fields fields() {
    http::Fields all;
    for (std::uint64_t count = number(rest_.size()); count > 0; --count) {
      const std::string_view name = view();
      all.add(name, view());
    }
    return all;
  }

 private:
  std::string_view rest_;
  bool has_failed_ = false;
};

std::uint64_t checksum_of(std::string_view bytes) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), checksum_seed);
}

}  // namespace

std::string Record::encode() const {
  std::string out;
  put(out, key);
  put(out, provenance.body_id);
  put(out, static_cast<std::uint64_t>(provenance.source) * 2 + (provenance.is_local ? 1 : 0) +
               (layout == BodyLayout{} ? has_long_runs : 0) + (provenance.stays_in_this_cache ? stays_in_cache : 0));
  put(out, body_size);
  put(out, response.head.status);
  put(out, response.head.reason);
  put(out, response.head.version == http::Version::http_1_1 ? 1 : 0);
  put(out, response.head.fields);
  put(out, response.directives.to_string());
  put(out, static_cast<std::uint64_t>(response.freshness.lifetime.count()));
  put(out, static_cast<std::uint64_t>(std::max(response.freshness.born, WallTime{}).time_since_epoch() / 1ms));
  put(out, response.variant.key());
  if (!provenance.url.empty()) put(out, provenance.url);
  return sealed(std::move(out));
}

std::string Record::sealed(std::string fields) {
  std::array<std::uint8_t, checksum_size> checksum{};
  ByteWriter{checksum}.number(checksum_of(fields));
  return std::move(fields.append(as_text(checksum)));
}

std::optional<Record> Record::decode(std::string_view bytes) {
  if (bytes.size() < checksum_size) return std::nullopt;
  const auto fields = bytes.substr(0, bytes.size() - checksum_size);
  if (ByteReader{as_bytes(bytes).last(checksum_size)}.number<std::uint64_t>() != checksum_of(fields)) {
    return std::nullopt;
  }

  Decoder in{fields};
  Record record{.key = in.text()};
  const std::uint64_t body_id = in.number();
  const std::uint64_t flags = in.number(2 * stays_in_cache - 1);
  const std::uint64_t source = flags % has_long_runs / 2;
  if (source > static_cast<std::uint64_t>(Source::digest)) return std::nullopt;
  record.provenance = {body_id, flags % 2 == 1, static_cast<Source>(source), "", (flags & stays_in_cache) != 0};
  record.layout = (flags & has_long_runs) != 0 ? BodyLayout{} : BodyLayout::of_format_1();
  record.body_size = in.number();
  policy::Response& response = record.response;
  response.head = {static_cast<unsigned>(in.number(999)), in.text(),
                   in.number(1) == 1 ? http::Version::http_1_1 : http::Version::http_1_0, in.fields()};
  response.directives = http::CacheControl::of_response({{"Cache-Control", in.text()}});
  response.freshness = {http::Seconds{in.number(http::forever.count())},
                        WallTime{std::chrono::milliseconds{in.number(WallClock::duration::max() / 1ms)}}};
  response.variant = policy::Variant::from_key(in.view());
  if (!in.is_at_clean_end()) record.provenance.url = in.text();
  return in.is_at_clean_end() ? std::optional{std::move(record)} : std::nullopt;
}

}  // namespace translucent::cache
