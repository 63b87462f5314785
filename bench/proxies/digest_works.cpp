#include <openssl/evp.h>
#include <sys/mman.h>

#include "bench/proxies/works.h"
#include "common/bytes.h"
#include "common/error.h"
#include "common/units.h"
#include "netns-testbed/isolation.h"

namespace translucent::bench {
namespace {

std::string sha256_in_hex(std::string_view bytes) {
  std::array<std::uint8_t, 32> digest{};
  EVP_Digest(bytes.data(), bytes.size(), digest.data(), nullptr, EVP_sha256(), nullptr);
  return fmt::format("{:02x}", fmt::join(digest, ""));
}

/// A manifest, a config and layers of 100 MiB in all, as files for the origin.
class Image {
 public:
  Image() {
    std::vector<std::string> descriptors;
    for (const char* size : {"2K", "60M", "30M", "9M", "1M"}) {
      const std::string& body = bodies_.emplace_back(testbed::Origin::body(fmt::format("/size={}", size)));
      const std::string digest = "sha256:" + sha256_in_hex(body);
      testbed::write_file(folder() / digest, body);
      parts_.push_back({"/v2/library/app/blobs/" + digest, body});
      descriptors.push_back(fmt::format(R"({{"mediaType": "application/octet-stream", "size": {}, "digest": "{}"}})",
                                        body.size(), digest));
    }
    const std::string& manifest = bodies_.emplace_back(
        fmt::format(R"({{"schemaVersion": 2, "mediaType": "application/vnd.docker.distribution.manifest.v2+json", )"
                    R"("config": {}, "layers": [{}]}})",
                    descriptors.front(), fmt::join(descriptors.begin() + 1, descriptors.end(), ", ")));
    testbed::write_file(folder() / "manifest", manifest);
    parts_.insert(parts_.begin(), {"/v2/library/app/manifests/sha256:" + sha256_in_hex(manifest), manifest});
  }

  const std::filesystem::path& folder() const { return scratch_.path; }

  Traffic pulls(unsigned count) const {
    const auto next = [this, done = std::vector<std::size_t>(count)](unsigned client) mutable {
      return done[client] < parts_.size() ? std::optional{parts_[done[client]++]} : std::nullopt;
    };
    return {.connections = count, .next = next};
  }

 private:
  Scratch scratch_;
  std::list<std::string> bodies_;
  std::vector<Download> parts_;
};

bool race_pulls(const Plan& plan) {
  const Image image;
  const std::vector<Contender> contenders{
      {Product::translucent,
       {.options = "--mirror origin --default-registry origin --ca-file ../authority/root.pem"},
       true},
      {Product::docker_registry, {}, true}};
  const auto pull = [&](Lane& lane, const Contender&) { return lane.measure(image.pulls(20)); };
  const auto warm_up = [&](Lane& lane) {
    Traffic checked_pull = image.pulls(1);
    checked_pull.compares_all = true;
    for (int pass = 0; pass < 3; ++pass) lane.measure(checked_pull);
  };
  const bool is_cold_met =
      run_race(plan, {"20 cold pulls of 100 MiB", contenders, {2}, 4, true}, {image.folder(), [](Lane&) {}, pull});
  const bool is_warm_met = run_race(plan, {"20 warm pulls", contenders, {1}, 2}, {image.folder(), warm_up, pull});

  Lane lane{contenders.front(), image.folder()};
  const Speed crowd = lane.measure(image.pulls(50));
  fmt::print(
      "\n50 cold pulls: the origin has {:.0f} requests for 6 objects. The longest wait for a first byte is {:.0f} "
      "ms.\n",
      crowd.miss_share * 50 * 6, crowd.longest_wait_in_ms);
  return report_goal("100 ms", crowd.longest_wait_in_ms <= 100) && is_cold_met && is_warm_met;
}

/// A file of zeros, which takes no room at the origin or here, under a URL that has its digest.
class Zeros {
 public:
  explicit Zeros(std::uint64_t size)
      : bytes_{static_cast<const char*>(mmap(nullptr, size, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)), size},
        url_{"http://origin/zeros/dists/stable/main/by-hash/SHA256/" + sha256_in_hex(bytes_)} {
    testbed::write_file(folder() / "zeros", "");
    resize_file(folder() / "zeros", size);
  }
  Zeros(const Zeros&) = delete;
  ~Zeros() { munmap(const_cast<char*>(bytes_.data()), bytes_.size()); }

  const std::filesystem::path& folder() const { return scratch_.path; }

  Traffic download() const {
    return {.next = [this, is_done = false](unsigned) mutable {
      return std::exchange(is_done, true) ? std::nullopt : std::optional{Download{url_, bytes_}};
    }};
  }

 private:
  Scratch scratch_;
  std::string_view bytes_;
  std::string url_;
};

/// In bytes a second, for bytes that are in the processor's cache.
double rate_of_hashing() {
  const std::string bytes(mebibyte, 'x');
  const Instant start = Clock::now();
  for (int count = 0; count < 256; ++count) sha256_in_hex(bytes);
  return 256.0 * mebibyte / std::chrono::duration<double>{Clock::now() - start}.count();
}

bool check_a_miss(const Plan& plan) {
  struct Row {
    Contender contender;
    std::vector<double> rates;
    std::vector<double> shares;
  };
  std::vector<Row> rows{
      {{Product::translucent, {.uses_both_cores = true}, false, "Translucent, passed on"}},
      {{Product::translucent, {.uses_both_cores = true}, true, "Translucent, stored on disk"}},
      {{Product::bare_loop, {.options = "misses", .uses_both_cores = true}, true, "A bare loop, stored on disk"}}};
  if (plan.is_ours_only || !plan.other_build.empty()) rows.pop_back();
  for (std::size_t own = 0; own < 2 && !plan.other_build.empty(); ++own) {
    Contender other = rows[own].contender;
    other.setup.program = std::filesystem::absolute(plan.other_build);
    other.name = other.has_disk ? "The other build, stored on disk" : "The other build, passed on";
    rows.push_back({other});
  }
  const Zeros zeros{gibibyte};
  for (unsigned round = 0; round <= plan.rounds / 4; ++round) {
    for (auto& [contender, rates, shares] : rows) {
      Lane lane{contender, zeros.folder()};
      lane.net().shell("origin", fmt::format("cat {}/zeros >/dev/null", zeros.folder().string()));
      if (contender.has_disk) touch_free_memory();
      rates.push_back(lane.measure(zeros.download()).requests_per_second * gibibyte);
      shares.push_back(rates.back() / rate_of_hashing());
    }
  }
  fmt::print("\n{:<34}{:>11}{:>42}\n", "A checked miss of 1 GiB", "MiB/s", "Of what one core hashes (quartiles)");
  for (const auto& [contender, rates, shares] : rows) {
    fmt::print("  {:<32}{:>11.0f}{:>27.2f} ({:.2f} to {:.2f})\n", contender.name, median(rates) / mebibyte,
               median(shares), quartile(shares, 1), quartile(shares, 3));
  }
  if (!plan.other_build.empty()) return true;
  const bool is_met = report_goal("0.8, passed on", median(rows[0].shares) >= 0.8);
  return report_goal("0.8, stored", median(rows[1].shares) >= 0.8) && is_met;
}

bool weigh_a_large_object(const Plan& /*plan*/) {
  std::vector<double> peaks;
  for (const std::uint64_t size : {gibibyte, 20 * gibibyte}) {
    const Zeros zeros{size};
    Lane lane{{Product::translucent, {.options = "--disk-size 21G", .uses_both_cores = true}, true}, zeros.folder()};
    lane.measure(zeros.download());
    if (lane.measure(zeros.download()).miss_share > 0) fail("the object was not stored");
    peaks.push_back(static_cast<double>(lane.server().peak_memory()) / mebibyte);
  }
  fmt::print("\nPeak memory for a checked miss and a hit: {:.0f} MiB for 1 GiB, and {:.0f} MiB for 20 GiB\n", peaks[0],
             peaks[1]);
  return report_goal("at most 32 MiB more", peaks[1] <= peaks[0] + 32);
}

}  // namespace

std::vector<Work> digest_works() {
  return {{"pulls", race_pulls}, {"checked-miss", check_a_miss}, {"giant", weigh_a_large_object}};
}

}  // namespace translucent::bench
