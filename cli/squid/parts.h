// The parts of the importer besides access. Each takes its directives from the draft, and adds settings and notes.
#pragma once

#include "cli/squid/access.h"

namespace translucent::cli::squid {

/// http_port and https_port.
void convert_ports(Draft& draft, const Files& files);
/// icp_port, which opens only if Squid answered every client that `rules` let in. Returns whether it does.
bool convert_icp(Draft& draft, Lists& lists, std::span<const Rule> rules);

/// cache_peer, and what decides which requests go to one.
void convert_peers(Draft& draft, const Lists& lists, bool has_icp);

/// refresh_pattern.
void convert_freshness(Draft& draft);
/// What is never stored.
void convert_storing(Draft& draft, Lists& lists);
/// ssl_bump. Returns the hosts that the authority in that directory has to vouch for. With no directory, there are
/// none.
std::vector<std::string> convert_decryption(Draft& draft, const Lists& lists, const std::string& authority);
/// Sizes, times and logs. It comes last, and notes all the lines that are left.
void convert_tuning(Draft& draft, const Files& files);

}  // namespace translucent::cli::squid
