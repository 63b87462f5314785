#include "cli/squid/logins.h"

#include "common/config/config_text.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::cli::squid {
namespace {

Result<> read_users(Logins& logins, const Files& files) {
  constexpr std::size_t size_of_des = 13;
  const auto content = files.read(logins.file);
  if (!content) return content.error();
  for (const ConfigLine& line : split_config(*content, logins.file)) {
    const auto [user, rest] = cut(line.text, ':');
    const auto hash = cut(rest, ':').first;
    if (hash.starts_with('!') || hash.starts_with('*')) continue;
    const bool is_crypt = hash.starts_with('$') && is_among(cut(hash.substr(1), '$').first, "apr1 1 2a 2b 2y 5 6 y");
    const bool is_hash = is_crypt || hash.starts_with("{SHA}") || hash.size() == size_of_des;
    const bool is_name = !user.empty() && printable(user) == user && user.find_first_of(" ,\"'") == user.npos;
    if (!is_hash || !is_name || !logins.users.emplace(user).second) {
      return error("{} is not USER:HASH for a new user", line.place);
    }
  }
  return {};
}

}  // namespace

Result<Logins> Logins::read(Draft& draft, const Files& files) {
  Logins logins;
  for (const Line* line : draft.take_certain({"auth_param"})) {
    const Words words = line->words;
    const bool is_basic = words.size() >= 3 && words[0] == "basic";
    if (is_basic && words[1] == "casesensitive") {
      logins.is_case_sensitive = words[2] == "on";
    } else if (words.size() < 2 || words[1] != "program") {
      draft.note(*line, Fate::no_effect, "passwords are checked without a helper");
    } else if (is_basic && words.size() == 4 && words[2].ends_with("ncsa_auth")) {
      logins.file = unquote(words[3]);
    } else {
      if (is_basic) logins.file.clear();
      draft.note(*line, Fate::left_out, "only basic_ncsa_auth's file of passwords can be used");
    }
  }
  if (logins.file.empty()) return error("no auth_param names a file for basic_ncsa_auth");
  const auto read = read_users(logins, files);
  return read ? Result<Logins>{logins} : read.error();
}

std::vector<std::string> Logins::locked_out() const {
  std::vector<std::string> names;
  std::ranges::copy_if(users, std::back_inserter(names),
                       [&](const std::string& user) { return !is_case_sensitive && to_lower(user) != user; });
  return names;
}

}  // namespace translucent::cli::squid
