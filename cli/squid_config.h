// A squid.conf in the terms of translucent-cache.
//
// What cannot be carried over fails closed: no request is allowed that Squid refused, and no port opens that Squid did
// not open. The parts are in squid/: lines.h reads the files, lists.h makes conditions of the acl lines, access.h makes
// rules of those, and parts.h has the rest.
#pragma once

#include "cli/squid/lines.h"
#include "common/config/config_text.h"

namespace translucent::cli {

struct Conversion {
  struct LeftOut {
    /// Its start, without any password.
    ConfigLine line;
    std::string reason;
    /// It decided who gets what.
    bool is_restriction = false;
  };

  /// As "key = value".
  std::vector<std::string> settings;
  /// What the reader of the settings has to know.
  std::vector<std::string> remarks;
  /// What may surprise that reader about who gets in.
  std::vector<std::string> warnings;
  /// The lines that were not carried over whole.
  std::vector<LeftOut> left_out;
  /// The lines that nobody will miss.
  std::vector<LeftOut> without_effect;
  /// The authority has to vouch for these.
  std::vector<std::string> decrypted_hosts;
  std::size_t lines_read = 0;
};

/// `authority` is a directory for the cache's certificate authority. Without one, ssl_bump is not carried over.
Conversion convert_squid_config(std::string_view content, const std::string& name, const squid::Files& files,
                                const std::string& authority = {});

}  // namespace translucent::cli
