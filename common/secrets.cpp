#include "common/secrets.h"

#include "common/text.h"

namespace translucent {
namespace {

constexpr std::string_view stars = "***";
constexpr std::string_view blanks = " \t\r\n";
constexpr std::size_t nowhere = std::string_view::npos;

struct Secret {
  std::size_t start = 0;
  std::size_t end = 0;
};

/// `text` is the rest of a word, after a colon.
bool starts_with_port(std::string_view text) {
  const std::size_t end = text.find_first_not_of("0123456789");
  return end > 0 && (text.find('@') == nowhere || text[end] == '/');
}

/// Of the user info that starts in the first word of `text`. Only after a scheme may a password have blanks.
std::optional<Secret> secret_in_first_word(std::string_view text) {
  const std::string_view word = text.substr(0, text.find_first_of(blanks));
  const std::size_t scheme = word.substr(0, word.find('@')).find("://");
  const std::size_t user = scheme == nowhere ? 0 : scheme + 3;
  const std::size_t after_user = word.find_first_of(":/[", user);
  const bool has_password =
      after_user != nowhere && word[after_user] == ':' && !starts_with_port(word.substr(after_user + 1));

  const std::size_t first_at = has_password ? (scheme == nowhere ? word : text).find('@', after_user) : nowhere;
  if (first_at == nowhere) {
    const std::size_t at = word.substr(0, after_user).rfind('@');
    return scheme != nowhere && at != nowhere ? std::optional{Secret{user, at}} : std::nullopt;
  }
  const std::size_t at = text.rfind('@', text.find_first_of(blanks, first_at));
  // As in "image:tag@sha256:HEX".
  if (text.substr(at).starts_with("@sha256:") && scheme == nowhere && at == first_at) return std::nullopt;
  return Secret{after_user + 1, at};
}

}  // namespace

std::string without_passwords(std::string_view text) {
  std::string shown;
  for (std::size_t ats = std::ranges::count(text, '@'); ats > 0;) {
    const std::optional<Secret> secret = secret_in_first_word(text);
    const std::size_t end = secret ? secret->end : 0;
    const std::string_view taken = text.substr(0, std::min(text.find_first_of(blanks, end), text.size() - 1) + 1);
    if (secret) shown.append(taken.substr(0, secret->start)).append(stars);
    shown += taken.substr(end);
    ats -= std::ranges::count(taken, '@');
    text.remove_prefix(taken.size());
  }
  return shown.append(text);
}

std::string setting_without_passwords(std::string_view text) {
  std::string shown = without_passwords(text);
  for (const std::string_view key : {"login=", "password="}) {
    const std::size_t found = to_lower(shown).find(key);
    if (found == nowhere) continue;
    const std::size_t value = found + key.size();
    const std::string_view word = std::string_view{shown}.substr(0, shown.find_first_of(blanks, value));
    const std::size_t colon = key == "login=" ? word.find(':', value) : nowhere;
    const std::size_t start = colon == nowhere ? value : colon + 1;
    shown.replace(start, word.size() - start, stars);
  }
  return shown;
}

}  // namespace translucent
