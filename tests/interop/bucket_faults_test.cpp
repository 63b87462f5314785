// A bucket that is slow, full, gone or wrong fails no request.
#include <csignal>

#include "common/units.h"
#include "tests/interop/bucket_site.h"

namespace translucent::testbed {
namespace {

struct BucketFaults : BucketSite {
  /// The second has no validator.
  void store_large_objects() {
    net.origin().reply("/bare", "200 OK\r\nCache-Control: max-age=600", Origin::body(bare_like));
    store("a", {large, "/bare"});
  }

  /// Downloads both from the bucket, and calls `strike` when they have begun.
  void expect_whole_in_spite_of(const std::function<void()>& strike) {
    std::vector<HttpStream> clients;
    for (const std::string& path : {large, std::string{"/bare"}}) {
      clients.push_back(net.connect("client", "b"));
      clients.back().send(get(path));
      EXPECT_EQ(way_of(clients.back().read_response_head()), "hit");
    }
    strike();
    EXPECT_TRUE(clients[0].read(20 * mebibyte) == Origin::body(large));
    EXPECT_TRUE(clients[1].read(60 * mebibyte) == Origin::body(bare_like));
    EXPECT_GE(count("b", "resumed_bodies_total"), 1);
  }

  /// Cache "a" stays in the second part of `large` until the gate opens.
  Gate hold_an_upload() {
    start_anew("a", "", "front");
    Gate gate;
    meddle([gate](const ServedRequest& request, HttpMessage&, HttpStream&) {
      if (request.target.find("partNumber=2") != std::string::npos) gate.pass();
      return true;
    });
    fetch("a", large);
    gate.wait_for_arrivals();
    return gate;
  }

  void expect_misses_to_pass() {
    for (int number = 0; number < 30; ++number) {
      const std::string path = fmt::format("/miss{}", number);
      EXPECT_TRUE(is_whole(fetch("b", path), path));
    }
    EXPECT_EQ(net.fetch("b", "/form", {"--data", "posted"}).status, 200);
  }

  void expect_it_to_be_used_again() {
    EXPECT_TRUE(net.comes_to_log("b", "is up again"));
    wait_for_uploads("b");
    start_anew("a");
    EXPECT_EQ(way_of(fetch("a", "/miss7")), "hit");
  }

  static bool is_for_object(const ServedRequest& request) {
    return request.method == "GET" && request.target.find("/objects/") != std::string::npos;
  }

  std::string doctor(std::string_view from, std::string_view to) const {
    std::string options = server.options();
    options.replace(options.find(from), from.size(), to);
    return net.shell("a", fmt::format("translucent doctor {} | grep bucket | tail -1 || true", options));
  }

  const std::string bare_like = "/size=60M";
};

TEST_P(BucketFaults, Frozen) {
  store_large_objects();

  expect_whole_in_spite_of([&] { server.signal(SIGSTOP); });
  expect_misses_to_pass();

  EXPECT_THAT(status("b"), testing::ContainsRegex("Bucket .* is down: .*no answer in time"));
  EXPECT_EQ(count("b", "bucket_up"), 0);
  server.signal(SIGCONT);
  expect_it_to_be_used_again();
  EXPECT_TRUE(eventually(
      [&] { return fetch("b", "/bare", "Cache-Control: only-if-cached\r\nRange: bytes=0-0\r\n").status == 206; }));
}

TEST_P(BucketFaults, Killed) {
  store_large_objects();

  expect_whole_in_spite_of([&] { server.kill(); });
  expect_misses_to_pass();

  EXPECT_THAT(net.log("b"), HasSubstr("is down, so misses go upstream"));
  EXPECT_THAT(net.shell("b", "translucent explain http://origin/other || true"), HasSubstr("the bucket is down"));
  server.start();
  expect_it_to_be_used_again();

  const std::size_t logged = net.log("b").size();
  server.kill();
  EXPECT_TRUE(eventually([&] { return net.log("b").find("is down", logged) != std::string::npos; }));
}

TEST_P(BucketFaults, GoneAtTheStart) {
  server.kill();
  net.stop("b");
  net.start("b");
  expect_misses_to_pass();

  server.start();
  expect_it_to_be_used_again();
}

TEST_P(BucketFaults, SlowToSayThatItHasNothing) {
  start_anew("b", "", "front");
  std::atomic<int> held = 0;
  const Gate gate;
  meddle([&, gate](const ServedRequest& request, HttpMessage&, HttpStream&) {
    held += is_for_object(request) ? 1 : 0;
    gate.pass();
    return true;
  });

  expect_misses_to_pass();

  EXPECT_EQ(held, 1) << "only one request waits for it";
  meddle(nullptr);
  gate.open();
  expect_it_to_be_used_again();
}

TEST_P(BucketFaults, Full) {
  store("a", {small});
  net.shell("s3", fmt::format("cat /dev/zero >{} 2>/dev/null || true", net.file("data/filler").string()));

  EXPECT_TRUE(is_whole(fetch("b", large), large));
  EXPECT_TRUE(net.comes_to_log("b", "cannot write to the bucket"));
  expect_misses_to_pass();

  EXPECT_EQ(way_of(fetch("b", small)), "hit");
  EXPECT_TRUE(is_whole(fetch("a", large), large));
}

TEST_P(BucketFaults, ChangedOrShortBytesOnTheWayCompleteNoWrongBody) {
  store_large_objects();
  store("a", {small});
  using Damage = std::function<bool(HttpMessage&, HttpStream&)>;
  const std::vector<Damage> kinds{
      [](HttpMessage& answer, HttpStream&) { return (answer.body[answer.body.size() / 2] ^= 1, true); },
      [](HttpMessage& answer, HttpStream&) { return (answer.body.resize(answer.body.size() / 2), true); },
      [](HttpMessage& answer, HttpStream& stream) {
        const std::string text = text_of(answer);
        stream.send(text.substr(0, text.size() - 100));
        stream.shut_down();
        return false;
      }};

  for (const Damage& damage : kinds) {
    for (const bool spares_start : {false, true}) {
      start_anew("b", "", "front");
      meddle([=](const ServedRequest& request, HttpMessage& answer, HttpStream& stream) {
        const bool is_start = request.field("Range").starts_with("bytes=0-");
        return !is_for_object(request) || answer.status != 206 || (spares_start && is_start) || damage(answer, stream);
      });
      EXPECT_TRUE(is_whole(fetch("b", large), large));
      EXPECT_TRUE(is_whole(fetch("b", small), small));
      EXPECT_TRUE(fetch("b", "/bare").body == Origin::body(bare_like));
      EXPECT_GT(count("b", "bucket_damaged_objects_total") + count("b", "bucket_failures_total"), 0);
      meddle(nullptr);
      wait_for_uploads("b");
    }
  }
}

TEST_P(BucketFaults, AnObjectThatIsDamagedThereIsWrittenAgain) {
  const std::string layer = noise(1, 5 * mebibyte);
  const std::string path = "/v2/index.test/" + registry.add_blob("app", layer).substr(4);
  const auto pull = [&](const std::string& cache) { return net.curl("client", {cache + ":3128" + path}).body; };
  pull("a");
  wait_for_uploads("a");
  const std::string name = "/" + server.names().at(0);
  const std::string whole = server.ask(name).body;
  const auto flipped_at = [&](std::size_t place) {
    return whole.substr(0, place) + static_cast<char>(~whole[place]) + whole.substr(place + 1);
  };

  for (const std::string& damaged :
       {flipped_at(20), flipped_at(5000), flipped_at(4 * mebibyte), whole.substr(0, 3 * mebibyte), std::string{}}) {
    write_file(net.file("damaged"), damaged);
    ASSERT_EQ(server
                  .ask(name, {"--request", "PUT", "--header", "Content-Type: binary", "--data-binary",
                              "@" + net.file("damaged").string()})
                  .status,
              200);
    start_anew("b");
    for (int pass = 0; pass < 2; ++pass) EXPECT_TRUE(pull("b") == layer);
    wait_for_uploads("b");

    const std::uint64_t sent = registry.bytes_sent();
    start_anew("a");
    EXPECT_TRUE(pull("a") == layer);
    EXPECT_EQ(registry.bytes_sent(), sent) << damaged.size();
  }
}

TEST_P(BucketFaults, RequestsThatAreThrottledOrFailAfterTheirHeadersAreTriedAgain) {
  for (const char* cache : {"a", "b"}) start_anew(cache, "", "front");
  std::set<std::string> refused;
  meddle([&](const ServedRequest& request, HttpMessage& answer, HttpStream&) {
    const std::scoped_lock lock{mutex};
    const bool is_completion = request.method == "POST" && !request.body.empty();
    if (refused.insert(request.method + request.target + request.field("Range")).second)
      answer = {.status = is_completion ? 200U : 503U, .body = "<Error><Code>SlowDown</Code></Error>"};
    return true;
  });

  store("a", {small, large});

  for (const std::string& path : {small, large}) {
    EXPECT_TRUE(is_whole(fetch("b", path), path));
    EXPECT_EQ(fetches_of(path), 1);
  }
  meddle(nullptr);
}

TEST_P(BucketFaults, ACacheThatIsKilledInAnUploadLeavesNothingThatIsServed) {
  const Gate gate = hold_an_upload();

  net.kill("a");
  gate.open();

  EXPECT_THAT(server.names(), IsEmpty());
  EXPECT_TRUE(is_whole(fetch("b", large), large));
  EXPECT_EQ(fetches_of(large), 2);
}

TEST_P(BucketFaults, APurgeCallsOffAnUpload) {
  const Gate gate = hold_an_upload();

  net.shell("a", "translucent purge " + net.url(large));
  gate.open();

  EXPECT_EQ(count("a", "bucket_waiting_changes"), 0);
  EXPECT_THAT(server.names(), IsEmpty());
  EXPECT_THAT(server.ask("?uploads=").body, Not(HasSubstr("<Upload>")));
}

TEST_P(BucketFaults, APurgeGoesOnPastAnEmptyPageOfAListing) {
  store("a", {small});
  start_anew("b", "", "front");
  meddle([](const ServedRequest& request, HttpMessage& answer, HttpStream&) {
    if (request.target.find("list-type") == std::string::npos || request.target.find("token") != std::string::npos)
      return true;
    answer.body =
        "<ListBucketResult><IsTruncated>true</IsTruncated><NextContinuationToken>IQ==</NextContinuationToken></"
        "ListBucketResult>";
    return true;
  });

  const Outcome purge = net.run("b", {"translucent", "purge", net.url(small)});

  // What a server makes of a token that it has not given is its own affair.
  EXPECT_THAT(purge.err, Not(HasSubstr("SignatureDoesNotMatch")));
  EXPECT_THAT(net.origin("front").requests(),
              Contains(testing::Field(&ServedRequest::target, HasSubstr("?continuation-token=IQ%3D%3D&"))));
}

TEST_P(BucketFaults, APurgeWhileItIsDownFailsAndIsMadeGoodLater) {
  store("a", {small});
  server.signal(SIGSTOP);
  fetch("b", "/other");

  for (const Words& what : {Words{net.url(small)}, Words{"--pattern", "small"}}) {
    Words command{"translucent", "purge"};
    command.insert(command.end(), what.begin(), what.end());
    const Outcome purge = net.run("b", command);
    EXPECT_EQ(purge.exit_code, 1);
    EXPECT_THAT(purge.err, HasSubstr("the bucket " + server.url()));
  }
  server.signal(SIGCONT);

  EXPECT_TRUE(net.comes_to_log("b", "is up again"));
  EXPECT_EQ(fetch("b", small, "Cache-Control: only-if-cached\r\n").status, 504);
  wait_for_uploads("b");
  EXPECT_THAT(all_in_bucket(), Not(HasSubstr(small)));
}

TEST_P(BucketFaults, AWrongUrlKeyOrRegionIsNamedByDoctor) {
  const auto keys = [&](const char* name, std::string_view key_id, std::string_view secret) {
    write_file(net.file(name), fmt::format("aws_access_key_id={}\naws_secret_access_key={}\n", key_id, secret));
    return name;
  };
  net.origin().handle_others(
      [](const ServedRequest&, HttpStream& stream) { stream.send(response_text("404 Not Found", "<html>")); });

  EXPECT_THAT(doctor("shared", "shared"), testing::ContainsRegex("/shared +ok"));
  EXPECT_THAT(doctor("/cache/", "/other/"), HasSubstr("no bucket named other"));
  EXPECT_THAT(doctor(":8333", ":8334"), HasSubstr("cannot connect to http://s3:8334: Connection refused"));
  EXPECT_THAT(doctor("//s3:", "//nowhere:"), HasSubstr("the name nowhere does not resolve"));
  EXPECT_THAT(doctor("http:", "https:"), HasSubstr("no TLS with"));
  EXPECT_THAT(doctor("s3:8333", "origin"), HasSubstr("does not answer as an S3 server does"));
  EXPECT_THAT(doctor("http://s3:8333", "https://front.test"), HasSubstr("a private authority needs --ca-file"));
  EXPECT_THAT(doctor("s3-keys", keys("wrong-id", "OTHER", S3Server::secret)),
              HasSubstr("does not know the access key"));
  EXPECT_THAT(doctor("s3-keys", keys("wrong-secret", S3Server::key_id, "other")), HasSubstr("the secret key is wrong"));
  EXPECT_THAT(doctor("s3-keys", "no-such-file"), HasSubstr("No such file"));
  // SeaweedFS takes any region.
  EXPECT_THAT(doctor("eu-test-1", "us-east-1"),
              HasSubstr(GetParam() == S3Kind::minio ? "set --s3-region eu-test-1" : "ok"));
  EXPECT_THAT(server.names("shared/check"), IsEmpty());
}

TEST_P(BucketFaults, ItWorksOverTlsWithKeysFromTheEnvironmentOrAConfigsFile) {
  const std::string variables = fmt::format("AWS_ACCESS_KEY_ID={} AWS_SECRET_ACCESS_KEY={} AWS_REGION={}",
                                            S3Server::key_id, S3Server::secret, S3Server::region);
  write_file(net.file("cache.conf"), fmt::format("memory-size = 1M\ns3 = https://front.test/cache\nca-file = {}\n",
                                                 net.file("origins/root.pem").string()));

  EXPECT_THAT(net.shell("a", fmt::format("{} translucent doctor --cache-config {}", variables,
                                         net.file("cache.conf").string())),
              testing::ContainsRegex("bucket https://front.test/cache +ok"));
}

TEST_P(BucketFaults, WrongKeysAreNamedInTheLogAndTheFileIsReadAgain) {
  const std::string right = read_log(net.file("s3-keys"));
  store("a", {small});
  write_file(net.file("s3-keys"), fmt::format("aws_access_key_id={}\naws_secret_access_key=wrong\n", S3Server::key_id));
  net.stop("b");
  net.start("b");

  EXPECT_TRUE(net.comes_to_log("b", "the secret key is wrong"));
  EXPECT_THAT(net.run("b", {"translucent", "doctor", "cache"}).out,
              testing::ContainsRegex("FAIL +the secret key is wrong"));

  write_file(net.file("s3-keys"), right);
  EXPECT_TRUE(net.comes_to_log("b", "is up again"));
  write_file(net.file("s3-keys"), "half written");
  EXPECT_TRUE(net.comes_to_log("b", "keys stay as they were"));
  EXPECT_EQ(way_of(fetch("b", small)), "hit");
}

INSTANTIATE_TEST_SUITE_P(On, BucketFaults, testing::Values(S3Kind::seaweedfs, S3Kind::minio), name_of_server);

}  // namespace
}  // namespace translucent::testbed
