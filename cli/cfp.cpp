#include <thread>

#include "cli/admin.h"
#include "cli/commands.h"
#include "cli/status.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

/// So that a script may go on to stop the cache.
json::value wait_for_handover(const Admin& member) {
  for (const Instant deadline = Clock::now() + 5s; Clock::now() < deadline; std::this_thread::sleep_for(5ms)) {
    json::value status = member.status();
    if (text_of(status, "state") != "holder" && !text_of(status, "holder").empty()) return status;
  }
  fail("this member has resigned, but no other has taken the address; see 'translucent cfp status'");
}

}  // namespace

int cfp(Invocation& call) {
  Admin member{call, "translucent-cfpd", cfpd_admin_port};
  call.offer_json();
  const std::string verb = call.read(1, 1).front();
  if (verb != "status" && verb != "resign" && verb != "resume") {
    throw UsageError{error("'{}' is not status, resign or resume", verb)};
  }

  if (verb != "status") {
    const std::string answer = member.act("/" + verb);
    if (!call.wants_json()) fmt::print("{}\n", printable(trim(answer)));
  }
  const json::value status = verb == "resign" ? wait_for_handover(member) : member.status();
  if (call.wants_json()) {
    print_json(status);
  } else if (verb != "resume") {
    print_status(status);
  }
  return verb == "status" && text_of(status, "holder").empty() ? exit_negative : 0;
}

}  // namespace translucent::cli
