// Many downloads at once leave what is popular in the store.
#include "common/units.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

/// The parameter says whether the store is a disk, and not memory.
struct Crowding : testing::TestWithParam<bool> {
  /// Three quarters of it are objects that have been used again.
  void fill(std::size_t mebibytes) {
    restart(
        net, "cache",
        fmt::format("{} {}M", GetParam() ? "--memory-size 0 --cache-dir {files}/store --disk-size" : "--memory-size",
                    mebibytes));
    popular = mebibytes * 3 / 4;
    for (std::size_t number = 0; number < 2 * popular; ++number)
      ask(net, get(fmt::format("/size=1M/{}", number / 2))).read_response();
    ASSERT_EQ(share_left(), 1);
  }

  double share_left() const {
    double left = 0;
    for (std::size_t number = 0; number < popular; ++number) {
      left += ask(net, get(fmt::format("/size=1M/{}", number), "Cache-Control: only-if-cached\r\n"))
                          .read_response()
                          .status == 200
                  ? 1
                  : 0;
    }
    return left / static_cast<double>(popular);
  }

  /// Each has had its first `sent` bytes, and gets the rest when the gate opens.
  std::vector<HttpStream> begin_downloads(int count, std::size_t size, std::size_t sent) {
    net.origin().handle("/crowd", [=, gate = gate](const ServedRequest&, HttpStream& stream) {
      stream.send(
          fmt::format("HTTP/1.1 200 OK\r\nETag: \"1\"\r\nCache-Control: max-age=600\r\nContent-Length: {}\r\n\r\n{}",
                      size, std::string(sent, 'a')));
      gate.pass();
      stream.send(std::string(size - sent, 'b'));
    });
    std::vector<HttpStream> clients;
    while (std::ssize(clients) < count) clients.push_back(ask(net, get(fmt::format("/crowd?{}", clients.size()))));
    for (HttpStream& client : clients) {
      client.read_response_head();
      EXPECT_THAT(client.read(sent), SizeIs(sent));
    }
    return clients;
  }

  Testbed net{lone_cache()};
  const Gate gate;
  std::size_t popular = 0;
};

TEST_P(Crowding, SeventySlowDownloads) {
  fill(256);

  const auto clients = begin_downloads(70, 8 * mebibyte, 150'000);

  EXPECT_GE(share_left(), 0.9);
  net.kill("cache");
  gate.open();
}

TEST_P(Crowding, AHundredDownloadsThatTogetherAreLargerThanTheStore) {
  fill(64);

  auto clients = begin_downloads(100, 2 * mebibyte, mebibyte);
  gate.open();
  for (HttpStream& client : clients) EXPECT_TRUE(client.read(mebibyte) == std::string(mebibyte, 'b'));

  EXPECT_GE(share_left(), 0.9);
}

INSTANTIATE_TEST_SUITE_P(In, Crowding, testing::Bool(),
                         [](const auto& test) { return test.param ? "disk" : "memory"; });

}  // namespace
}  // namespace translucent::testbed
