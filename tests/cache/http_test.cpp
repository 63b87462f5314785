#include <gmock/gmock.h>

#include "cache/http/cache_control.h"
#include "cache/http/parser.h"
#include "cache/http/range.h"
#include "cache/http/url.h"
#include "tests/cache/examples.h"

namespace translucent::http {
namespace {

using cache::fields;

template <class Head>
std::string outcome(std::string_view text) {
  Parser<Head> parser;
  Head head;
  std::string body;
  auto used = parser.read_head(text, head);
  if (used && *used == 0) return "incomplete";
  if (used) used = parser.read_body(text.substr(*used), body);
  return used ? serialize_head(head) + body : std::string{describe(used.error())};
}

TEST(HttpParser, TakesSloppyMessagesWhoseMeaningIsPlain) {
  EXPECT_EQ(outcome<RequestHead>("\r\nGET  http://a/  HTTP/1.0\nA:b\n\n"), "GET http://a/ HTTP/1.1\r\nA: b\r\n");
  EXPECT_EQ(outcome<RequestHead>("GET / HTTP/1.1\r\nA: b\r\n c\r\n\r\n"), "GET / HTTP/1.1\r\nA: b c\r\n");
  EXPECT_EQ(outcome<ResponseHead>("HTTP/1.0 200\nA : b\n\nbody"), "HTTP/1.1 200 \r\nA: b\r\nbody");
  EXPECT_THAT(outcome<RequestHead>("PUT / HTTP/1.1\r\nContent-Length: 1\r\nContent-Length: 1\r\n\r\nxy"),
              testing::EndsWith("\nx"));
}

TEST(HttpParser, TakesAnyFieldThatFitsTheHead) {
  const std::string half(30'000, 'x');
  EXPECT_EQ(outcome<RequestHead>("GET / HTTP/1.1\r\nA: " + half + "\r\n\t" + half + "\r\n\r\n"),
            "GET / HTTP/1.1\r\nA: " + half + " " + half + "\r\n");
  EXPECT_EQ(outcome<ResponseHead>("HTTP/1.1 204 " + half + "\n" + half + ": a\n b\n\n"),
            "HTTP/1.1 204 " + half + "\r\n" + half + ": a b\r\n");
  std::string many;
  for (int i = 0; i < 21'000; ++i) many += "a:\n";
  EXPECT_THAT(outcome<RequestHead>("GET / HTTP/1.1\n" + many + "\n"), testing::StartsWith("GET"));
}

TEST(HttpParser, RefusesWhatCouldSmuggleARequest) {
  const std::vector<std::pair<std::string, SyntaxError>> cases{
      {"Content-Length: 1\r\nContent-Length: 2\r\n\r\n", SyntaxError::ambiguous_length},
      {"Content-Length: 1, 2\r\n\r\n", SyntaxError::ambiguous_length},
      {"Content-Length: +1\r\n\r\n", SyntaxError::ambiguous_length},
      {"Content-Length: 99999999999999999999\r\n\r\n", SyntaxError::ambiguous_length},
      {"Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n", SyntaxError::ambiguous_length},
      {"Transfer-Encoding: chunked\r\nContent-Length: 1\r\n\r\n", SyntaxError::ambiguous_length},
      {"Transfer-Encoding: xchunked\r\n\r\n", SyntaxError::ambiguous_length},
      {"Transfer-Encoding: chunked, identity\r\n\r\n", SyntaxError::ambiguous_length},
      {"Transfer-Encoding: gzip, chunked\r\n\r\n", SyntaxError::unsupported_coding},
      {"Transfer-Encoding : chunked\r\n\r\n", SyntaxError::bad_field},
      {"A: b\rContent-Length: 1\r\n\r\n", SyntaxError::bad_field},
      {"Transfer-Encoding: chunked\r\n\r\n-1\r\n", SyntaxError::bad_chunk},
      {"Transfer-Encoding: chunked\r\n\r\n1\r\nabc\r\n0\r\n\r\n", SyntaxError::bad_chunk},
      {"Transfer-Encoding: chunked\r\n\r\n1;a\nb\r\nx\r\n0\r\n\r\n", SyntaxError::bad_chunk},
  };
  for (const auto& [rest, error] : cases) {
    EXPECT_EQ(outcome<RequestHead>("POST / HTTP/1.1\r\n" + rest), describe(error)) << rest;
  }
  EXPECT_EQ(outcome<RequestHead>("POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n"),
            describe(SyntaxError::ambiguous_length));
}

TEST(HttpParser, RefusesWhatIsPastALimitBeforeItEnds) {
  const std::string start = "GET / HTTP/1.1\r\nA: ";
  EXPECT_EQ(outcome<RequestHead>(start + std::string(max_head_size - start.size(), 'a')), "incomplete");
  EXPECT_EQ(outcome<RequestHead>(start + std::string(max_head_size, 'a')), describe(SyntaxError::head_too_large));
  EXPECT_THAT(outcome<RequestHead>("GET " + std::string(max_url_size, '/') + " HTTP/1.1\r\n\r\n"),
              testing::StartsWith("GET"));
  EXPECT_EQ(outcome<RequestHead>("GET " + std::string(max_url_size + 1, '/')), describe(SyntaxError::url_too_long));
  EXPECT_EQ(outcome<RequestHead>("\x16\x03\x01"), describe(SyntaxError::bad_start_line));
  EXPECT_EQ(outcome<RequestHead>("PRI * HTTP/2.0\r\n\r\n"), describe(SyntaxError::unsupported_version));
  EXPECT_EQ(outcome<ResponseHead>("SSH-2.0"), describe(SyntaxError::bad_start_line));
}

TEST(Url, NormalisesSchemeAndHostButNotThePath) {
  EXPECT_EQ(Url::parse("HTTP://user:pw@Example.ORG:80//a/../%7e+%2B|?q=[]#top")->to_string(),
            "http://example.org//a/../%7e+%2B|?q=[]");
  EXPECT_EQ(Url::parse("http://[::1]:8080?q")->to_string(), "http://[::1]:8080/?q");
  EXPECT_EQ(Url::parse("http://A.test:08080")->to_string(), "http://a.test:8080/");
  EXPECT_EQ(Url::parse("https://a.test:/")->port, 443);
  for (const char* bad : {"ftp://a/", "http:///", "http://:80/", "http://a:8x/", "http://a:1:2/", "http://a:0/",
                          "http://a:99999/", "http://a%00/", "http://a/\tb", "a/b"}) {
    EXPECT_FALSE(Url::parse(bad)) << bad;
  }
}

TEST(Url, ResolvesALocation) {
  const Url base = *Url::parse("http://a/b/c");
  EXPECT_EQ(base.resolve("../d?e").value().to_string(), "http://a/d?e");
  EXPECT_EQ(base.resolve("//other/x").value().to_string(), "http://other/x");
}

TEST(Date, ReadsAllThreeFormsAndNothingElse) {
  for (const char* text :
       {"Sun, 06 Nov 1994 08:49:37 GMT", "Sunday, 06-Nov-94 08:49:37 GMT", "Sun Nov  6 08:49:37 1994"}) {
    EXPECT_EQ(parse_date(text), Date{Seconds{784'111'777}}) << text;
  }
  for (const char* bad :
       {"0", "Sun, 31 Nov 1994 08:49:37 GMT", "Sun, 06 Nov 1994 08:49:37 EST", "Sun, 06 Nov 1994 24:00:00 GMT",
        "Sun, 06 Nov 94 08:49:37 GMT", "Sun 06 Nov 1994 08:49:37 GMT", "Sun, 06-Nov-1994 08:49:37 GMT",
        "Sun,  06 Nov 1994 08:49:37 GMT", "Sun, 6 Nov 1994 08:49:37 GMT", "Soon, 06 Nov 1994 08:49:37 GMT",
        "x Nov 6 08:49:37 1994"}) {
    EXPECT_FALSE(parse_date(bad)) << bad;
  }
}

TEST(CacheControl, SettlesDoubtTowardFreshness) {
  const auto parse = [](std::string value) { return CacheControl::of_response({{"Cache-Control", std::move(value)}}); };
  EXPECT_EQ(parse("MAX-AGE=\"5\", max-age=9").max_age, 5s);
  EXPECT_EQ(parse("max-age=-1").max_age, 0s);
  EXPECT_EQ(parse("max-age=99999999999999999999").max_age, forever);
  EXPECT_EQ(parse("x=\"a, no-store\", private=\"b\""), CacheControl{.is_private = true});
  EXPECT_TRUE(CacheControl::of_request(fields("Pragma: no-cache")).no_cache);
  EXPECT_FALSE(CacheControl::of_request(fields("Pragma: no-cache\nCache-Control: max-age=5")).no_cache);
}

TEST(Fields, ALineIsFoundInAnyCaseHoweverItWasAdded) {
  Fields all{{"Accept", "a, b"}};
  all.add("range", "1");
  all.set_first("HOST", "2");
  all.append_member("Via", "3");
  const Fields taken = Fields{all}.extract_if([](std::string_view) { return true; });
  for (const Fields& each : {all, taken}) {
    EXPECT_TRUE(each.has_token("aCCEPT", "B"));
    EXPECT_EQ(each.get("Range"), "1");
    EXPECT_EQ(each.get("Host"), "2");
    EXPECT_EQ(each.list("via").size(), 1);
  }

  for (const char* name : {"RANGE", "host", "via"}) all.erase(name);
  EXPECT_FALSE(all.has("Range"));
  EXPECT_EQ(all, fields("Accept: a, b"));
}

TEST(Fields, ALineMayBeAddedFromAnother) {
  Fields all{{"A", "1"}};
  for (int count = 0; count < 20; ++count) all.add(all.begin()->name, all.begin()->value);
  EXPECT_EQ(std::ranges::count(all, Field{"A", "1"}), 21);
}

TEST(Fields, HopByHopOnesGoWithThoseThatConnectionNames) {
  Fields all = fields("Connection: close, X-Hop\nx-hop: 1\nKeep-Alive: 5\nProxy-Authorization: secret\nX-End: 2");
  all.erase_hop_by_hop();
  EXPECT_EQ(all, fields("X-End: 2"));
}

TEST(Fields, ConnectionCannotTakeAwayWhatTheNextCacheHasToKnow) {
  Fields all = fields("Connection: Vary, Cache-Control\nVary: Cookie\nCache-Control: private");
  all.erase_hop_by_hop();
  EXPECT_EQ(all, fields("Vary: Cookie\nCache-Control: private"));
}

TEST(Range, FitsTheBodyAndNeverGrowsPastIt) {
  using Ranges = std::vector<ByteRange>;
  const auto within_100 = [](std::string_view text) { return RangeRequest::parse(text).value().within(100); };
  EXPECT_EQ(within_100("bytes=0-0, 99-"), (Ranges{{0, 1}, {99, 100}}));
  EXPECT_EQ(within_100("bytes=-10,0-9"), (Ranges{{90, 100}, {0, 10}}));
  EXPECT_EQ(within_100("bytes=-1000"), (Ranges{{0, 100}}));
  EXPECT_EQ(within_100("bytes=50-18446744073709551615,0-60,0-"), (Ranges{{0, 100}}));
  EXPECT_EQ(within_100("bytes=100-,-0"), Ranges{});
  for (const char* ignored : {"bytes=5-4", "bytes=-", "bytes=5", "bytes=", "lines=1-2", "bytes=a-b"}) {
    EXPECT_FALSE(RangeRequest::parse(ignored)) << ignored;
  }
}

}  // namespace
}  // namespace translucent::http
