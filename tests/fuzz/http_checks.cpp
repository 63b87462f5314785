// HTTP, and the form in which a response is stored.
#include "cache/http/date.h"
#include "cache/http/parser.h"
#include "cache/http/range.h"
#include "cache/http/url.h"
#include "cache/policy/privacy.h"
#include "cache/policy/response.h"
#include "cache/store/record.h"
#include "cli/icp_query.h"
#include "common/http/client.h"
#include "common/text.h"
#include "tests/fuzz/promises.h"

namespace translucent {
namespace {

template <class Head>
struct Parsed {
  std::string head;
  std::string body;
  bool is_done = false;
  bool is_refused = false;

  static Parsed from(std::string_view input, std::size_t step) {
    Parsed parsed;
    http::Parser<Head> parser;
    Head head;
    std::size_t used = 0;
    for (std::size_t offered = 0; offered < input.size() && !parsed.is_done;) {
      offered = std::min(offered + step, input.size());
      if (parsed.head.empty()) {
        const auto progress = parser.read_head(input.substr(0, offered), head);
        if (!progress) return {.is_refused = true};
        used = *progress;
        if (used == 0) continue;
        parsed.head = serialize_head(head) + "\r\n";
      }
      const auto progress = parser.read_body(input.substr(used, offered - used), parsed.body);
      if (!progress) return {.is_refused = true};
      used += *progress;
      parsed.is_done = parser.is_done();
    }
    return parsed;
  }

  bool operator==(const Parsed&) const = default;
};

template <class Head>
bool check_message(std::string_view input) {
  const auto whole = Parsed<Head>::from(input, input.size());
  const auto trickled = Parsed<Head>::from(input, 1);
  // A broken chunk may be noticed sooner one way than the other, but never be taken for whole.
  require(whole.is_done == trickled.is_done && (!whole.is_done || whole == trickled), "packet bounds do not matter");
  if (whole.head.empty()) return false;
  require(std::ranges::count(whole.head, '\r') == std::ranges::count(whole.head, '\n'), "no stray line end gets in");
  require(Parsed<Head>::from(whole.head, whole.head.size()).head == whole.head, "a head reads back the same");
  return true;
}

bool check_url(std::string_view input) {
  const http::Url base = *http::Url::parse("http://origin/a/b?c");
  if (const auto resolved = base.resolve(input)) require(resolved->target.starts_with('/'), "a target is absolute");
  // A Location is resolved against a URL that comes from the network too.
  if (const auto own_base = http::Url::parse(cut(input, ' ').first)) own_base->resolve(cut(input, ' ').second);
  const auto on_same_origin = base.with_target("/" + std::string{input});
  const auto spelled_out = http::Url::parse("http://origin/" + std::string{input});
  require(on_same_origin ? spelled_out && *on_same_origin == *spelled_out : !spelled_out, "a target reads as in a URL");
  const bool is_authority = static_cast<bool>(http::Url::parse_authority(input));
  return reads_back<http::Url>(input) || is_authority;
}

bool check_http_url(std::string_view input) {
  const auto url = HttpUrl::parse(input);
  if (!url) return false;
  const std::string sent = url->host + url->target;
  require(printable(sent) == sent && sent.find(' ') == std::string::npos, "a URL cannot break a request's lines");
  require(url->target.starts_with('/'), "a target is a path");
  return true;
}

bool check_target(std::string_view input) {
  const auto target = cli::Target::parse(input);
  require(!target || target->disclosed.find('?') == std::string::npos, "no query travels toward the origin");
  require(!target || target->url.starts_with(target->disclosed), "what travels is the start of the URL");
  return bool{target};
}

bool check_date(std::string_view input) {
  const auto date = http::parse_date(input);
  if (!date || *date < http::Date{} || *date > std::chrono::sys_days{std::chrono::year{9999} / 1 / 1}) {
    return date.has_value();
  }
  require(http::parse_date(http::format_date(*date)) == date, "a date reads back");
  return true;
}

/// Cache-Control, Surrogate-Control, Age, Expires and Vary, one a line.
bool check_caching_fields(std::string_view input) {
  http::ResponseHead head;
  for (const auto line : split(input, "\n")) head.fields.add(cut(line, ':').first, cut(line, ':').second);
  for (const http::Field& line : head.fields) require(head.fields.has(to_lower(line.name)), "every line is found");
  const WallTime now{1'800'000'000s};
  const auto response = policy::Response::assess(head, head.fields, {now, now}, {.is_surrogate = true});
  require(response.freshness.lifetime >= 0s && response.freshness.lifetime <= http::forever, "a lifetime is in range");
  require(response.freshness.born <= now, "an age is not negative");
  require(response.variant.suits(head.fields) != response.variant.suits_none(), "a variant suits its own request");
  const std::string& key = response.variant.key();
  require(policy::Variant::from_key(key).suits_none() == response.variant.suits_none(), "a variant reads back");
  policy::take_personal_fields(head.fields);
  require(!head.fields.has("Set-Cookie"), "no cookie is left");
  return response.freshness.lifetime > 0s;
}

bool check_range(std::string_view input) {
  const auto request = http::RangeRequest::parse(input);
  if (!request) return false;
  std::uint64_t total = 0;
  for (const http::ByteRange& range : request->within(1000)) {
    require(range.start < range.end && range.end <= 1000, "a range is within the body");
    total += range.size();
  }
  require(total <= 1000, "ranges never add up to more than the body");
  return true;
}

/// Sealed first, or no mutation would get past the checksum.
bool check_record(std::string_view input) {
  const auto record = cache::Record::decode(cache::Record::sealed(std::string{input}));
  if (!record) return false;
  const auto again = cache::Record::decode(record->encode());
  require(again && again->encode() == record->encode(), "a record reads back");
  return true;
}

std::string unsealed_record() {
  const http::Fields fields{{"Cache-Control", "max-age=5, immutable"}, {"Vary", "Accept"}};
  const std::string bytes =
      cache::Record{"http://a/ 3", policy::Response::assess({.fields = fields}, {}, {}), {77}, 9}.encode();
  return bytes.substr(0, bytes.size() - 8);
}

}  // namespace

std::vector<ParserCheck> http_checks() {
  return {
      {"request",
       check_message<http::RequestHead>,
       {"GET http://a/ HTTP/1.1\r\nHost: a\r\nX: 1,\r\n 2\r\n\r\n", "PUT http://a/ HTTP/1.0\nContent-Length: 2\n\nab",
        "POST http://a/ HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
        "POST http://a/ HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2;x=y\r\nab\r\n0\r\nT: 1\r\n\r\n"}},
      {"response",
       check_message<http::ResponseHead>,
       {"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nab", "HTTP/1.0 200\nA : b\n\nuntil the end",
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n1\r\nb\r\n0\r\n\r\n"}},
      {"url",
       check_url,
       {"http://u:p@Host:8080/a%2B+|?q=[1]#f", "https://[::1]/", "host:443", "http://a/b/../c# ../%2e/./d?e"}},
      {"http_url", check_http_url, {"http://localhost:3128/a?b=c", "http://[::1]"}},
      {"target", check_target, {"HTTP://u@Host:8080/a?b#c", "https://[::1]?q"}},
      {"date",
       check_date,
       {"Sun, 06 Nov 1994 08:49:37 GMT", "Sunday, 06-Nov-94 08:49:37 GMT", "Sun Nov  6 08:49:37 1994"}},
      {"caching_fields",
       check_caching_fields,
       {"Cache-Control:max-age=\"60\", no-cache=\"a,b\"\nAge:5\nVary:Age, x", "Expires:Fri, 31 Dec 9999 23:59:59 GMT",
        "Surrogate-Control:max-age=5+1;translucent"}},
      {"range", check_range, {"bytes=0-99,200-,-5", "bytes=5-9, 7-20"}},
      {"content_range", reads_back<http::ContentRange>, {"bytes 0-99/1000"}},
      {"record", check_record, {unsealed_record()}},
  };
}

}  // namespace translucent
