#pragma once

#include "cache/access/clients.h"
#include "cache/http/url.h"
#include "common/clock.h"

namespace translucent::cache {

struct GroupSettings {
  ClientRules rules;
  std::optional<http::Url> url;
  Duration refresh{};
};

}  // namespace translucent::cache
