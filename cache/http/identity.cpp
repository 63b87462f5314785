#include "cache/http/identity.h"

#include <fmt/format.h>

#include "common/daemon/program.h"
#include "common/text.h"

namespace translucent::http {

Identity::Identity(std::string_view name, std::uint32_t token) {
  std::string safe{name.empty() ? "cache" : name};
  std::ranges::replace_if(
      safe, [](char c) { return !is_letter(c) && !is_digit(c) && c != '.' && c != '_'; }, '-');
  pseudonym_ = fmt::format("{}-{:08x}", safe, token);
  // RFC 8941: a token starts with a letter, and anything else is a string.
  status_name_ = is_letter(safe.front()) ? safe : '"' + safe + '"';
}

std::string Identity::via(Version version) const {
  constexpr std::array<std::string_view, 3> numbers{"1.0", "1.1", "2"};
  std::string text;
  text.reserve(pseudonym_.size() + 32);
  text.append(numbers.at(static_cast<std::size_t>(version))).append(" ").append(pseudonym_);
  text.append(" (translucent/").append(translucent::version()).append(")");
  return text;
}

unsigned Identity::visits_of(const Fields& fields) const {
  if (!fields.has("Via")) return 0;
  const auto is_own = [this](std::string_view member) { return member.find(pseudonym_) != std::string_view::npos; };
  return static_cast<unsigned>(std::ranges::count_if(fields.list("Via"), is_own));
}

}  // namespace translucent::http
