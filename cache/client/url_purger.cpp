#include "cache/client/url_purger.h"

#include <set>

#include "cache/client/url_rules.h"
#include "cache/digests/names.h"

namespace translucent::cache {

Task<Result<bool>> UrlPurger::purge(http::Url url) {
  std::set keys{url.to_string(), plain_key_of(url, settings_)};
  const std::optional<Digest> digest = co_await known_digest_of(executor_, store_, url);
  if (digest) keys.insert(digest->to_string());
  Result<bool> all = false;
  for (const std::string& key : keys) {
    const Result<bool> one = co_await purger_.purge(key);
    if (all && (!one || *one)) all = one;
  }
  co_return all;
}

}  // namespace translucent::cache
