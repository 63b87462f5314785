#pragma once

#include <cstdint>
#include <string>

#include "cache/http/message.h"

namespace translucent::http {

/// How this cache names itself in the messages that it passes on.
class Identity {
 public:
  /// `token` tells this running instance from any other, even one with the same name.
  Identity(std::string_view name, std::uint32_t token);

  /// Its member of Via, for a message that came in as `version`.
  std::string via(Version version) const;
  /// Its name in Cache-Status and Proxy-Status.
  const std::string& status_name() const { return status_name_; }

  /// How often a message has been through this instance.
  unsigned visits_of(const Fields& fields) const;

 private:
  std::string pseudonym_;
  std::string status_name_;
};

}  // namespace translucent::http
