// Encodes an ICP query, and parses it again.
#include <iostream>

#include "icp/encode.h"
#include "icp/parse.h"

int main() {
  namespace icp = translucent::icp;
  const auto datagram = icp::encode(icp::Query{.header = {.request_number = 1}, .url = "http://example.com/"});
  if (!datagram) return 1;
  const auto message = icp::parse(*datagram);
  if (!message) return 1;
  std::cout << icp::name_of(icp::opcode_of(*message)) << ' ' << icp::url_of(*message) << '\n';
}
