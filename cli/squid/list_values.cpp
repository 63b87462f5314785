#include "cli/squid/list_values.h"

#include <re2/re2.h>

#include "common/config/config_text.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::cli::squid {
namespace {

constexpr int max_cost_of_patterns = 20'000;

bool has_only_name_characters(std::string_view text) {
  return std::ranges::all_of(text,
                             [](char c) { return is_letter(c) || is_digit(c) || c == '-' || c == '.' || c == '_'; });
}

}  // namespace

Result<> Lists::Reader::add_line(Words words) {
  ignores_case_ = false;
  values_on_line_ = 0;
  tests_reverse_name_ = tests_reverse_name_ || words.empty() || words[0] != "-n";
  Result<> all;
  const auto keep_first_error = [&](Result<> added) {
    if (all) all = std::move(added);
  };
  for (const std::string& word : words) {
    if (word == "-n" && list_.type == "dst") return error("addresses are always looked up");
    if (word == "-n" || word == "--") continue;
    if (!word.starts_with('"') && !word.starts_with('\'')) {
      keep_first_error(add(word));
    } else if (const auto content = files_.read(std::string{unquote(word)})) {
      for (const std::string& value : list_values(*content)) keep_first_error(add(value));
    } else {
      keep_first_error(content.error());
    }
  }
  return all;
}

Result<> Lists::Reader::add(const std::string& value) {
  const std::string& type = list_.type;
  ++values_on_line_;
  if (type == "proxy_auth") return add_user(value);
  if (value == "-i" || value == "+i") {
    ignores_case_ = value == "-i";
    return {};
  }
  if (type == "src" || type == "dst") return add_addresses(value);
  if (type == "dstdomain" || type == "ssl::server_name") return add_domain(to_lower(value));
  if (type == "url_regex") return add_pattern(value, UrlPart::whole);
  if (type == "urlpath_regex") return add_pattern(value, UrlPart::path);
  if (type == "dstdom_regex") return add_pattern(value, UrlPart::host);
  if (type == "proto") {
    // No other scheme is served, and CONNECT has none.
    return is_among(to_lower(value), "http https") ? add_pattern("^" + to_lower(value) + "://", UrlPart::whole)
                                                   : Result<>{};
  }
  if (type == "method" && has_only_name_characters(value)) {
    if (names_.empty() || names_.back() != value) names_.push_back(value);
    return {};
  }
  if (type != "port") return error("the cache has no condition of type '{}'", start_of(type));
  const auto range = parse_port_range(value);
  if (range) ports_.push_back(*range);
  return range ? Result<>{} : range.error();
}

Result<> Lists::Reader::add_addresses(const std::string& value) {
  if (is_among(value, "all 0/0 0.0.0.0/0 0.0.0.0/0.0.0.0 0.0.0.0-255.255.255.255 0.0.0.0-0.0.0.0/0")) {
    if (ranges_ == all_addresses()) return {};
    if (!ranges_.empty()) return error("Squid 5 ignores {}, which overlaps an earlier range; remove one", value);
    list_.is_everyone = list_.type == "src";
    ranges_ = all_addresses();
    return {};
  }
  const auto range = AddressRange::parse(value == "ipv4" ? "0.0.0.0/0" : value);
  if (!range) return range.error();
  if (ranges_ == all_addresses()) return {};
  const auto after = taken_.upper_bound(range->last);
  const bool overlaps = after != taken_.begin() && std::prev(after)->second >= range->first;
  if (overlaps && std::prev(after)->first <= range->first && std::prev(after)->second >= range->last) return {};
  std::ranges::copy(range->prefixes(), std::back_inserter(overlaps ? overlapping_ : ranges_));
  if (!overlaps) taken_[range->first] = range->last;
  if (overlaps && list_.doubt.empty()) {
    list_.doubt = fmt::format("Squid 5 ignores {}, which overlaps an earlier range; remove one", start_of(value));
  }
  return {};
}

Result<> Lists::Reader::add_domain(const std::string& value) {
  // With to=, an address would also match the names that lead to it.
  if (const auto address = IpAddress::parse(value); address && address->is_v4()) {
    return add_pattern("^" + RE2::QuoteMeta(value) + "$", UrlPart::host);
  }
  if (value.starts_with("*.") || value.find('/') != std::string::npos) return {};  // No host is spelt so.
  if (!has_only_name_characters(value) || std::ranges::none_of(value, is_letter) || value.ends_with('.')) {
    return error("'{}' is not a domain", start_of(value));
  }
  names_.push_back(value);
  return {};
}

Result<> Lists::Reader::add_user(const std::string& value) {
  if (!logins_) return logins_.error();
  const std::string name = has_users_in_any_case_ ? to_lower(value) : value;
  if (values_on_line_ > 1 && is_among(value, "REQUIRED -i")) {
    return error("Squid 5 takes {} for a user's name unless it comes first", value);
  }
  if (value == "-i") {
    // It holds for the whole list.
    has_users_in_any_case_ = true;
    if (logins_->is_case_sensitive || !names_.empty()) return error("user names cannot be matched in any case");
  } else if (value == "REQUIRED") {
    names_.emplace_back("*");
  } else if (name != "*" && printable(name) == name && name.find_first_of(" ,\"'") == std::string::npos) {
    names_.push_back(name);
  } else {
    return error("'{}' cannot be a user's name", start_of(value));
  }
  return {};
}

Result<> Lists::Reader::add_pattern(std::string_view value, UrlPart part) {
  const auto pattern = translate_pattern(value, part, ignores_case_);
  if (!pattern) return pattern.error();
  const int cost = cost_of_pattern(*pattern);
  if (patterns_.empty() || cost_of_last_ + cost > max_cost_of_patterns) {
    patterns_.push_back(*pattern);
    cost_of_last_ = cost;
  } else {
    patterns_.back().append("|").append(*pattern);
    cost_of_last_ += cost;
  }
  return {};
}

void Lists::Reader::finish(const std::string& group) {
  const auto addresses = [&](const std::vector<Prefix>& ranges, const std::string& name) {
    return Condition::of(list_.type == "src" ? Test{"from", name, ranges} : Test{"to", joined(ranges, ","), ranges});
  };
  const auto of_text = [&](const char* kind, const std::string& value) {
    return Condition::of(
        {.kind = kind, .value = value, .lacks_reverse_names = tests_reverse_name_ && list_.type.starts_with("dstdom")});
  };
  if (!ranges_.empty()) list_.sure.push_back(addresses(ranges_, group));
  if (!overlapping_.empty()) list_.perhaps.push_back(addresses(overlapping_, "overlap-" + group));
  if (!ports_.empty()) list_.sure.push_back(Condition::of({"port", ports_text(ports_), {}, ports_}));
  if (!names_.empty()) {
    const char* kind = list_.type == "method" ? "method" : list_.type == "proxy_auth" ? "user" : "to";
    list_.sure.push_back(of_text(kind, joined(names_, ",")));
  }
  for (const std::string& pattern : patterns_) list_.sure.push_back(of_text("url", pattern));
}

}  // namespace translucent::cli::squid
