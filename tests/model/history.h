// A history is one resource, and a row of steps in which the origin may change and some clients ask at once.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace translucent::model {

/// What the origin's page depends on.
enum class Personal { nothing, api_key, cookie, authorization, language };

enum class Validator {
  none,
  tag,           ///< An ETag for each version and audience.
  date,          ///< A Last-Modified for each version, the same for every audience.
  unstable_tag,  ///< Another ETag in each response, as from several mirrors.
  lying_tag,     ///< Every If-None-Match gets a 304, with the present ETag.
};

enum class Ranges { served, ignored, mislabelled };

struct Resource {
  std::string path;
  std::uint64_t size = 0;
  std::string cache_control;
  Personal personal = Personal::nothing;
  bool has_vary = false;
  bool sets_cookie = false;
  Validator validator = Validator::none;
  Ranges ranges = Ranges::served;

  /// The name of the field that `personal` stands for.
  std::string personal_field() const;
  std::string tag(unsigned version, std::string_view audience) const;
  /// Every line of it names the version and the audience.
  std::string body(unsigned version, std::string_view audience, std::uint64_t start, std::uint64_t count) const;
};

enum class Health { well, hangs_up, says_503, cuts_bodies };

struct OriginState {
  unsigned version = 1;
  bool is_missing = false;
  Health health = Health::well;
};

struct Ask {
  std::string method = "GET";
  /// The value of the resource's personal field, or empty.
  std::string user;
  /// It names that field in Connection, so that the origin does not see it.
  bool hides_user = false;
  std::string cache_control;
  std::optional<std::pair<std::uint64_t, std::uint64_t>> range;  ///< The start and the end.
  std::string held_tag;

  /// Whom the origin would make its page for.
  std::string audience() const { return hides_user ? "" : user; }
  std::string text(const Resource& resource) const;
};

struct Step {
  OriginState origin;
  std::vector<Ask> asks;
};

struct History {
  Resource resource;
  std::vector<Step> steps;

  static History from_seed(std::uint64_t seed);
  /// Up to and including that step.
  std::string describe(std::size_t last_step) const;
};

}  // namespace translucent::model
