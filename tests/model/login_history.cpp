#include "tests/model/login_history.h"

#include <fmt/ranges.h>
#include <sodium.h>

#include "common/bytes.h"
#include "common/tls/base64.h"
#include "tests/registry/mock_registry.h"
#include "tests/soak/dice.h"

namespace translucent::model {
namespace {

using soak::Dice;

std::string blake2b_of(std::string_view bytes) {
  std::array<std::uint8_t, 32> hash{};
  crypto_generichash(hash.data(), hash.size(), as_bytes(bytes).data(), bytes.size(), nullptr, 0);
  return fmt::format("{:02x}", fmt::join(hash, ""));
}

Download make_download(Dice& dice, const LoginHistory& history, unsigned popular) {
  Download download{.file = dice.one_in(4) ? static_cast<unsigned>(dice.below(history.files.size())) : popular,
                    .user = any_of(dice, {"", "", "alice", "alice", "bob", "bob", "mallory"}),
                    .scheme = static_cast<unsigned>(dice.below(3)),
                    .has_altered_link = dice.one_in(8),
                    .is_guest = dice.one_in(3),
                    .asks_other_cache = dice.one_in(8),
                    .method = dice.one_in(10) ? "HEAD" : "GET",
                    .is_only_if_cached = dice.one_in(8)};
  if (dice.one_in(4)) {
    const std::size_t size = history.files[download.file].size;
    download.first = any_of<std::size_t>(dice, {0, dice.below(size)});
    if (dice.one_in(2)) download.last = *download.first + dice.below(size - *download.first);
  }
  return download;
}

}  // namespace

LoginHistory LoginHistory::from_seed(std::uint64_t seed) {
  Dice dice{seed};
  LoginHistory history{seed, dice.one_in(2)};
  for (unsigned number = 0; number < 3; ++number) {
    const auto serving = static_cast<Serving>(number == 0 ? seed % serving_count : dice.below(serving_count));
    history.files.push_back({serving, any_of<std::size_t>(dice, {100, 70'000, 400'000, 1'300'000}), dice.one_in(3),
                             serving == Serving::listed || dice.one_in(5)});
  }
  for (LoginStep step; history.steps.size() < 8; history.steps.push_back(step)) {
    if (history.steps.empty() || dice.one_in(2)) {
      step.admitted.clear();
      for (const std::string_view user : {std::string_view{"alice"}, {"bob"}, operator_user}) {
        if (!dice.one_in(history.steps.empty() ? 8 : 3)) step.admitted.emplace(user);
      }
    }
    if (dice.one_in(5)) ++step.generation;
    step.is_down = dice.one_in(7);
    const unsigned popular = dice.one_in(2) ? 0 : dice.below(history.files.size());
    step.downloads.resize(3 + dice.below(5));
    for (Download& download : step.downloads) download = make_download(dice, history, popular);
  }
  return history;
}

std::string LoginHistory::directory() const {
  return fmt::format("/{}/{}", has_upstream_login ? "paid" : "own", seed);
}

std::string LoginHistory::path_of(unsigned file) const {
  const std::string place = fmt::format("{}/f{}", directory(), file);
  if (!files[file].spells_digest()) {
    return place + (files[file].serving == Serving::listed ? fmt::format("/-/f{}-1.0.0.tgz", file)
                    : files[file].has_link()               ? "/artifact"
                                                           : "/a-1.0-py3-none-any.whl");
  }
  const std::string bytes = bytes_of(file, "alice", 0);
  const bool is_lfs = files[file].serving == Serving::lfs;
  const std::string hex = is_lfs ? testbed::digest_of(bytes).substr(7) : blake2b_of(bytes);
  return is_lfs ? fmt::format("{}/{}/{}/{}", place, hex.substr(0, 2), hex.substr(2, 2), hex)
                : fmt::format("{}/packages/{}/{}/{}/a.whl", place, hex.substr(0, 2), hex.substr(2, 2), hex.substr(4));
}

std::string LoginHistory::bytes_of(unsigned file, const std::string& user, unsigned generation) const {
  const PrivateFile& own = files[file];
  const std::string name =
      fmt::format("{} {} {} {}", seed, file, own.is_personal ? user : "", own.spells_digest() ? 0 : generation);
  return testbed::noise(std::hash<std::string>{}(name), own.size);
}

std::string LoginHistory::signed_query(std::string_view path, std::string_view user, unsigned serial) {
  return fmt::format("?X-Amz-Credential={}&X-Amz-Date={}&X-Amz-SignedHeaders=host&X-Amz-Signature=SECRET{:.16}", user,
                     serial, testbed::digest_of(fmt::format("{} {} {}", path, user, serial)).substr(7));
}

std::string LoginHistory::login_of(std::string_view user, unsigned scheme) {
  if (scheme == 0) return "Authorization: Basic " + base64_of(fmt::format("{}:SECRET", user));
  return fmt::format("{} SECRET-{}", scheme == 1 ? "Authorization: Bearer" : "Private-Token:", user);
}

std::string LoginHistory::text_of(const Download& download, unsigned serial) const {
  const bool has_link = files[download.file].has_link();
  std::string target = path_of(download.file);
  if (has_link && !download.user.empty())
    target += signed_query(download.has_altered_link ? "/other" : target, download.user, serial);
  std::string text =
      fmt::format("{} /{}.test{} HTTP/1.1\r\nHost: cache\r\n", download.method, has_link ? "store" : "index", target);
  if (!has_link && !download.user.empty()) text += login_of(download.user, download.scheme) + "\r\n";
  if (download.first)
    text += fmt::format("Range: bytes={}-{}\r\n", *download.first, download.last ? std::to_string(*download.last) : "");
  if (download.is_only_if_cached) text += "Cache-Control: only-if-cached\r\n";
  return text + "\r\n";
}

std::string LoginHistory::describe(const Download& download) const {
  std::string text = text_of(download, 0);
  std::erase(text, '\r');
  std::ranges::replace(text, '\n', ' ');
  return fmt::format("{}'{}' asks {}: {}", download.is_guest ? "guest " : "", download.user,
                     download.asks_other_cache ? "the other cache" : "the cache", text);
}

std::string LoginHistory::describe(std::size_t last_step) const {
  constexpr std::array servings{"tagged", "dated", "hashed", "listed", "redirected", "linked", "lfs"};
  std::string text;
  for (const PrivateFile& file : files) {
    text += fmt::format("there is a {} file of {} bytes{}{}\n", servings.at(static_cast<std::size_t>(file.serving)),
                        file.size, file.is_personal ? ", personal" : "", file.ignores_ranges ? ", with no ranges" : "");
  }
  for (std::size_t number = 0; number <= last_step; ++number) {
    const LoginStep& step = steps[number];
    text += fmt::format("step {}: generation {}, for {}{}\n", number, step.generation, step.admitted,
                        step.is_down ? ", but the origin is down" : "");
    for (const Download& download : step.downloads) text += fmt::format("    {}\n", describe(download));
  }
  return text;
}

}  // namespace translucent::model
