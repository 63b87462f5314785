// The certificates of origins that have `--https`. One authority signs them, whose root is {files}/origins/root.pem.
#pragma once

#include "netns-testbed/http_server.h"
#include "netns-testbed/site.h"

namespace translucent::testbed {

/// Makes that authority, if any origin needs it.
void make_origin_authority(const Site& site, const Topology& topology);

/// For a server that is NODE and NODE.test.
HttpServer::TlsMaker origin_tls(const Site& site, const std::string& node);

bool wants_https(const Node& node);

}  // namespace translucent::testbed
