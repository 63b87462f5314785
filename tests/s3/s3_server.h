// A real S3 server on a node of a testbed. scripts/install-conda installs the programs.
#pragma once

#include "netns-testbed/testbed.h"

namespace translucent::testbed {

enum class S3Kind { seaweedfs, minio };

std::string_view name_of(S3Kind kind);

/// It has one bucket, and checks signatures. The keys are in the testbed's file "s3-keys".
class S3Server {
 public:
  static constexpr std::string_view bucket = "cache";
  static constexpr std::string_view key_id = "AKIDOFTHETESTS";
  static constexpr std::string_view secret = "secret/of+the/tests";
  static constexpr std::string_view region = "eu-test-1";
  static constexpr std::uint16_t port = 8333;

  /// It keeps its objects in `data`.
  S3Server(const Testbed& net, std::string node, S3Kind kind, std::filesystem::path data);

  /// Returns when it takes objects.
  void start();
  void kill() { process_.reset(); }
  void signal(int number) const { process_.value().signal(number); }

  /// Of its bucket, on `host` if that is not its own node.
  std::string url(std::string_view host = {}) const;
  /// For a cache that keeps its objects under "shared/" there.
  std::string options(std::string_view host = {}) const;

  /// What makes curl sign a request.
  static Words signing();
  /// A signed request for `path` within the bucket.
  HttpMessage ask(std::string_view path, const Words& curl_arguments = {}) const;
  /// Of the first thousand objects whose names begin like that.
  Words names(std::string_view start = "shared/objects/") const;

 private:
  Words command() const;

  const Testbed& net_;
  const std::string node_;
  const S3Kind kind_;
  const std::filesystem::path data_;
  std::optional<Process> process_;
};

}  // namespace translucent::testbed
