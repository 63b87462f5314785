// A response is stored under its URL, and a public object that has been checked under its digest. What belongs to
// one of those has a secondary key: the same, a space, and the number of a slice or a word. No request can name a
// secondary key, no other cache hears of one, and a purge takes them all.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace translucent::cache {

/// They are the same for a whole response.
struct KeyHashes {
  std::uint64_t url_hash = 0;
  std::uint64_t key_hash = 0;
};

/// XXH3, as the store's formats and CRISP's messages have it.
std::uint64_t hash_of(std::string_view text);
KeyHashes hashes_of(std::string_view key);

inline std::string slice_key(std::string_view url, std::uint64_t slice) {
  return std::string{url}.append(" ").append(std::to_string(slice));
}

/// Of a checked object that only some clients may have.
inline std::string private_key(std::string_view url) {
  return std::string{url}.append(" private");
}

/// Of one version of a file or a pack that only some clients may have. `version` is a hash of all that names it.
inline std::string private_key(std::string_view url, std::string_view version) {
  return std::string{url}.append(" ").append(version).append("-private");
}

/// Of what the origin last said that a tag or a branch's file stands for.
inline std::string name_key(std::string_view url) {
  return std::string{url}.append(" name");
}

/// Of a page as a mirror sends it. `form` stands for its version and for all that decides how it is rewritten.
inline std::string rewritten_key(std::string_view url, std::uint64_t form) {
  return std::string{url}.append(" ").append(std::to_string(form)).append("-rewritten");
}

/// Of the start of an object whose download was cut. It has not been checked.
inline std::string partial_key(std::string_view key) {
  return std::string{key}.append(" partial");
}

inline std::string_view url_in(std::string_view key) {
  return key.substr(0, key.find(' '));
}

inline bool is_secondary_key(std::string_view key) {
  return url_in(key).size() < key.size();
}

inline bool is_partial_key(std::string_view key) {
  return key.ends_with(" partial");
}

/// Or of one of its slices.
inline bool is_private_key(std::string_view key) {
  return key.find("private", url_in(key).size()) != std::string_view::npos;
}

inline bool is_rewritten_key(std::string_view key) {
  return is_secondary_key(key) && key.ends_with("-rewritten");
}

inline bool is_slice_key(std::string_view key) {
  return is_secondary_key(key) && key.back() >= '0' && key.back() <= '9';
}

}  // namespace translucent::cache
