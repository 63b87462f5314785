// The store's contract, with a real bucket as its only tier and as its lowest.
#include <fcntl.h>
#include <sched.h>

#include "tests/cache/store_contract.h"
#include "tests/s3/s3_server.h"

namespace translucent::cache {
namespace {

using testbed::S3Kind;

/// While it lives, the thread that made it is on the server's host, and so are all threads that it starts.
template <S3Kind Kind>
struct BesideServer {
  BesideServer() {
    const Descriptor there{
        checked(open(net.site().network_file("s3").c_str(), O_RDONLY | O_CLOEXEC), "open a network")};
    checked(setns(there.get(), CLONE_NEWNET), "enter a network");
  }
  BesideServer(const BesideServer&) = delete;
  ~BesideServer() { setns(home.get(), CLONE_NEWNET); }

  static std::shared_ptr<void> provide(s3::Settings& settings) {
    const auto made = std::make_shared<BesideServer>();
    settings = {valid(s3::Location::parse(made->server.url(made->net.address("s3").to_string()) + "/a/b")),
                std::string{testbed::S3Server::region}, made->net.file("s3-keys")};
    return made;
  }

  const Descriptor home{open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC)};
  testbed::Testbed net{valid(testbed::Topology::parse("host s3\nhost other\nlink s3 other"))};
  testbed::S3Server server{net, "s3", Kind, net.file("data")};
};

}  // namespace

INSTANTIATE_TEST_SUITE_P(
    Bucket, StoreContract,
    testing::Values(Arrangement{.name = "seaweedfs", .bucket = BesideServer<S3Kind::seaweedfs>::provide},
                    Arrangement{.name = "minio", .bucket = BesideServer<S3Kind::minio>::provide},
                    Arrangement{"all_tiers", 2 * mebibyte, 4 * mebibyte, 2, BesideServer<S3Kind::minio>::provide}),
    name_of_arrangement);

}  // namespace translucent::cache
