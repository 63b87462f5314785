#include "common/secrets.h"

#include <gmock/gmock.h>

namespace translucent {
namespace {

TEST(Passwords, AreStarredHoweverTheyAreWritten) {
  for (const auto& [text, shown] : std::vector<std::pair<const char*, const char*>>{
           {"'http://ci:secret@cache:3128/' is wrong", "'http://ci:***@cache:3128/' is wrong"},
           {"ci:secret@a and b:c@d", "ci:***@a and b:***@d"},
           {"http://me@example.org:a/b#c@d@cache", "http://me@example.org:***@cache"},
           {"http://ci:open sesame@cache now", "http://ci:***@cache now"},
           {"ci:12,34@cache", "ci:***@cache"},
           {"redis://:secret@[::1]:6379", "redis://:***@[::1]:6379"},
           {"https://token@a.test/b", "https://***@a.test/b"},
           {"https://token@a.test:8443/b", "https://***@a.test:8443/b"},
       }) {
    EXPECT_EQ(without_passwords(text), shown);
  }
  EXPECT_EQ(setting_without_passwords("a:1:0 Login=ci:secret multicast"), "a:1:0 Login=ci:*** multicast");
  EXPECT_EQ(setting_without_passwords("password=a:b"), "password=***");
}

TEST(Passwords, AreNotSeenWhereThereAreNone) {
  for (const char* text : {"", "@", "http://a.test:8080/@scope/b", "https://a.test/b:c@d", "http://[::1]:80/b/@v/list",
                           "me@example.org", "debian:stable@sha256:ab", "a.test:5000/b@sha256:ab",
                           "http://a.test:80: ask me@example.org", "error: ask me@example.org"}) {
    EXPECT_EQ(without_passwords(text), text);
  }
}

}  // namespace
}  // namespace translucent
