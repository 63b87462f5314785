#include <gmock/gmock.h>

#include "common/s3/answers.h"
#include "common/s3/credentials.h"

namespace translucent::s3 {
namespace {

using testing::HasSubstr;

TEST(S3, AUrlIsTakenOrItsFaultIsNamed) {
  EXPECT_EQ(*Location::parse("HTTPS://host:9000/bucket//a/b/"),
            (Location{"https://host:9000", "host", "bucket", "a/b/"}));
  for (const auto& [url, advice] : {std::pair{"s3://bucket/prefix", "names no server"},
                                    {"host/bucket", "is not a bucket's URL"},
                                    {"https://bucket.s3.example.org/", "names no bucket"},
                                    {"https://host/bucket/../other", "may have only letters"},
                                    {"https://host/bucket/a%20b", "may have only letters"},
                                    {"https://id:hush@host/bucket", "takes no login"},
                                    {"https://host/bucket?X-Amz-Signature=hush", "no query"}}) {
    EXPECT_THAT(Location::parse(url).error().message,
                testing::AllOf(HasSubstr(advice), testing::Not(HasSubstr("hush"))));
  }
}

TEST(S3, CredentialsAreReadAsPeopleSaveThem) {
  const Credentials wanted{"id", "se/cr+et=", ""};
  for (const char* text :
       {"export AWS_ACCESS_KEY_ID=id\nexport AWS_SECRET_ACCESS_KEY=se/cr+et= ; new",
        "[default]\naws_access_key_id=id\naws_secret_access_key=se/cr+et=",
        "\xef\xbb\xbf; mine\r\n[ci]\r\nAWS_ACCESS_KEY_ID = \"id\"\r\naws_secret_access_key: se/cr+et=  # new\r\n",
        "[other]\naws_access_key_id=x\n[profile "
        "default]\nregion=r\naws_access_key_id=id\naws_secret_access_key=se/cr+et="}) {
    EXPECT_EQ(*Credentials::parse(text, "file", ""), wanted) << text;
  }
  const char* const two =
      "[a]\naws_access_key_id=1\naws_secret_access_key=2\n[b]\naws_access_key_id=3\naws_secret_access_key=4\naws_"
      "session_token=5";
  EXPECT_EQ(*Credentials::parse(two, "file", "b"), (Credentials{"3", "4", "5"}));
  EXPECT_THAT(Credentials::parse(two, "file", "").error().message, HasSubstr("under [default]"));
  EXPECT_EQ(Credentials::parse("hush", "file", "").error().message, "file:1: write each line as NAME = VALUE");
}

TEST(S3, AnErrorSaysWhetherToTryAgainAndWhatToMend) {
  using Kind = Failure::Kind;
  struct Case {
    unsigned status;
    std::string code;
    std::string_view region;
    Kind kind;
    std::string_view advice;
  };
  const Settings settings{*Location::parse("https://host/bucket"), "us-east-1"};
  for (const Case& test : std::vector<Case>{{404, "NoSuchKey", "", Kind::absent, "404 NoSuchKey"},
                                            {404, "NoSuchBucket", "", Kind::refused, "no bucket named bucket"},
                                            {404, "", "", Kind::refused, "does not answer as an S3 server"},
                                            {412, "PreconditionFailed", "", Kind::changed, "412"},
                                            {503, "SlowDown", "", Kind::passing, "503 SlowDown"},
                                            {200, "InternalError", "", Kind::passing, "InternalError"},
                                            {400, "RequestTimeout", "", Kind::passing, "RequestTimeout"},
                                            {400, "XAmzContentSHA256Mismatch", "", Kind::passing, "Mismatch"},
                                            {507, "XMinioStorageFull", "", Kind::refused, "is full"},
                                            {403, "RequestTimeTooSkewed", "", Kind::refused, "clock"},
                                            {400, "ExpiredToken", "", Kind::refused, "renew the keys"},
                                            {403, "AccessDenied", "us-east-1", Kind::refused, "lacks a right"},
                                            {301, "PermanentRedirect", "eu-west-1", Kind::refused,
                                             "--s3-region eu-west-1, and give --s3 that region's host"}}) {
    const Failure failure =
        failure_in(test.status, "<Error><Code>" + test.code + "</Code></Error>", test.region, settings);
    EXPECT_EQ(failure.kind, test.kind) << test.code;
    EXPECT_THAT(failure.message, HasSubstr(std::string{test.advice}));
  }
}

}  // namespace
}  // namespace translucent::s3
