// A history of downloads that need permission: one origin has a few private files, and in each step some clients ask
// at once. A client has a login, a signed link, the cache's upstream login, or nothing.
#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

namespace translucent::model {

/// Whose login the cache has for everything under "/paid".
inline constexpr std::string_view operator_user = "operator";

/// How the origin serves a file, and tells its version.
enum class Serving {
  tagged,      ///< With an ETag.
  dated,       ///< With only a Last-Modified, which is the same for all users.
  hashed,      ///< With no validator. Its URL spells the digest of Alice's bytes.
  listed,      ///< With no validator and no ranges. Its index has the digest.
  redirected,  ///< At a signed link that is new each time. Each user's file has the same ETag there.
  linked,      ///< The client has the signed link.
  lfs,         ///< The same, and the link spells the digest of Alice's bytes.
};
inline constexpr unsigned serving_count = 7;

struct PrivateFile {
  Serving serving = Serving::tagged;
  std::size_t size = 0;
  bool is_personal = false;  ///< Each user has other bytes.
  bool ignores_ranges = false;

  bool spells_digest() const { return serving == Serving::hashed || serving == Serving::lfs; }
  bool has_link() const { return serving >= Serving::linked; }
};

struct Download {
  unsigned file = 0;
  /// Whose login or link it has. The origin never admits "mallory".
  std::string user;
  unsigned scheme = 0;  ///< Basic, Bearer, or a header.
  bool has_altered_link = false;
  bool is_guest = false;  ///< It is outside the upstream login's `for=`.
  bool asks_other_cache = false;
  std::string method = "GET";
  std::optional<std::size_t> first;  ///< Of a range.
  std::optional<std::size_t> last;
  bool is_only_if_cached = false;
};

struct LoginStep {
  std::set<std::string> admitted;
  /// With each, the files that spell no digest have other bytes.
  unsigned generation = 0;
  bool is_down = false;
  std::vector<Download> downloads;
};

struct LoginHistory {
  std::uint64_t seed = 0;
  bool has_upstream_login = false;
  std::vector<PrivateFile> files;
  std::vector<LoginStep> steps;

  static LoginHistory from_seed(std::uint64_t seed);

  /// "/paid/SEED" or "/own/SEED".
  std::string directory() const;
  std::string path_of(unsigned file) const;
  std::string bytes_of(unsigned file, const std::string& user, unsigned generation) const;
  /// For that path alone. `serial` makes it differ from the user's other links.
  static std::string signed_query(std::string_view path, std::string_view user, unsigned serial);
  /// The header line with which a user logs in.
  static std::string login_of(std::string_view user, unsigned scheme);

  /// The request, by mirror path.
  std::string text_of(const Download& download, unsigned serial) const;
  std::string describe(const Download& download) const;
  std::string describe(std::size_t last_step) const;
};

}  // namespace translucent::model
