// What a server's answers mean. These are functions of values.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "common/s3/settings.h"

namespace translucent::s3 {

struct Failure {
  enum class Kind {
    absent,   ///< There is no such object.
    changed,  ///< A condition of the request does not hold.
    passing,  ///< It is worth trying again soon.
    refused,
  };

  Kind kind = Kind::refused;
  /// The cause, and what to do. It has none of the server's own sentences, which may repeat a key.
  std::string message;
};

/// What is between each <name> and its </name>, with entities replaced. S3's answers need no more of XML than that.
std::vector<std::string> elements_in(std::string_view xml, std::string_view name);
/// The first. Empty if there is none.
std::string element_in(std::string_view xml, std::string_view name);

/// For an answer that is an error. `region` is from its header x-amz-bucket-region.
Failure failure_in(unsigned status, std::string_view body, std::string_view region, const Settings& settings);

}  // namespace translucent::s3
