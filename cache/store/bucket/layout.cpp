#include "cache/store/bucket/layout.h"

#include <xxhash.h>

#include "cache/store/block_checksum.h"
#include "common/bytes.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::cache::bucket {
namespace {

constexpr std::string_view renewal_suffix = ".head";
constexpr std::size_t length_size = 4;

/// With a checksum, so that a flipped bit is taken neither for a later format nor for another salt.
std::string format_line(unsigned number, std::string_view salt) {
  const std::string text = fmt::format("translucent-cache bucket {} {}", number, salt);
  return fmt::format("{} {:08x}\n", text, XXH32(text.data(), text.size(), 0));
}

std::uint64_t hex_in(std::string_view text) {
  std::uint64_t number = 0;
  std::from_chars(text.data(), text.data() + text.size(), number, 16);
  return number;
}

}  // namespace

std::string format_text(std::string_view salt) {
  return format_line(format, salt);
}

Result<std::string> salt_in(std::string_view format_text) {
  const auto words = split(format_text);
  const auto number = words.size() == 5 ? parse_number<unsigned>(words[2]) : std::nullopt;
  if (!number || format_text != format_line(*number, words[3]))
    return error("its object '{}' is damaged, or is not a cache's; remove that, or change the prefix of --s3",
                 format_name);
  if (*number != format)
    return error("it has format {}, and this release reads {}; upgrade, or change the prefix of --s3", *number, format);
  return std::string{words[3]};
}

// Some servers keep a folder as a directory, which must not have millions of entries.
std::string folder_of(std::uint64_t url_hash) {
  return fmt::format("{}{:03x}/{:013x}/", all_objects, url_hash >> 52, url_hash << 12 >> 12);
}

std::string entry_name(KeyHashes key) {
  return fmt::format("{}{:016x}", folder_of(key.url_hash), key.key_hash);
}

std::string variants_name(KeyHashes key, const policy::Variant& variant) {
  return fmt::format("{}.{:016x}.", entry_name(key), hash_of(variant.for_request({}).key()));
}

std::string response_name(KeyHashes key, const policy::Variant& variant, const Concealer& concealer) {
  if (variant.key().empty()) return entry_name(key);
  return fmt::format("{}{:016x}", variants_name(key, variant), hash_of(concealer.concealed_key_of(variant)));
}

std::string renewal_name(std::string_view response_name) {
  return std::string{response_name}.append(renewal_suffix);
}

bool is_renewal_name(std::string_view name) {
  return name.ends_with(renewal_suffix);
}

std::optional<KeyHashes> key_named(std::string_view name) {
  const auto parts = split(name, "/.");
  if (parts.size() < 4) return std::nullopt;
  const KeyHashes key{hex_in(parts[1]) << 52 | hex_in(parts[2]), hex_in(parts[3])};
  const std::string entry = entry_name(key);
  const bool is_ours =
      name.starts_with(entry) && name.find_first_not_of("0123456789abcdefh.", entry.size()) == name.npos;
  return is_ours ? std::optional{key} : std::nullopt;
}

std::string preamble_of(const Record& record) {
  const std::string encoded = record.encode();
  std::array<std::uint8_t, length_size> length{};
  ByteWriter{length}.number(static_cast<std::uint32_t>(encoded.size()));
  return std::string{as_text(length)} + encoded;
}

std::optional<std::uint64_t> preamble_size(std::string_view object) {
  if (object.size() < length_size) return std::nullopt;
  const std::uint64_t size = length_size + ByteReader{as_bytes(object)}.number<std::uint32_t>();
  return size <= largest_preamble ? std::optional{size} : std::nullopt;
}

std::optional<Record> record_in(std::string_view object) {
  const auto size = preamble_size(object);
  if (!size || *size > object.size()) return std::nullopt;
  return Record::decode(object.substr(length_size, *size - length_size));
}

void BlockWriter::append(std::string_view& bytes, std::string& out) {
  const std::string_view piece = bytes.substr(0, BodyLayout::block_size - filled_);
  out += piece;
  filled_ += piece.size();
  bytes.remove_prefix(piece.size());
  if (filled_ == BodyLayout::block_size) end_block(out);
}

void BlockWriter::end_block(std::string& out) {
  if (filled_ == 0) return;
  const auto block = std::string_view{out}.substr(out.size() - std::exchange(filled_, 0));
  out += as_text(block_checksum({&block, 1}, body_id_, number_++));
}

std::optional<std::vector<std::string_view>> checked_blocks(std::string_view stored, std::uint64_t body_id,
                                                            std::uint64_t start) {
  std::vector<std::string_view> found;
  for (std::uint64_t number = start / BodyLayout::block_size; !stored.empty(); ++number) {
    const std::string_view with_sum = stored.substr(0, BodyLayout::block_size + BodyLayout::checksum_size);
    if (with_sum.size() <= BodyLayout::checksum_size) return std::nullopt;
    const std::string_view block = found.emplace_back(with_sum.substr(0, with_sum.size() - BodyLayout::checksum_size));
    if (with_sum.substr(block.size()) != as_text(block_checksum({&block, 1}, body_id, number))) return std::nullopt;
    stored.remove_prefix(with_sum.size());
  }
  return found;
}

}  // namespace translucent::cache::bucket
