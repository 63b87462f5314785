#include "cli/cfp.h"

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>

#include <thread>

#include "common/error.h"
#include "common/http_client.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

namespace json = boost::json;

constexpr Duration time_limit = 5s;

std::string ask(const Endpoint& admin, std::string_view method, std::string path) {
  const auto reply = HttpClient{HttpUrl::at(admin, std::move(path))}.ask(method, time_limit);
  if (!reply) fail("cannot reach translucent-cfpd at {}: {}; start it, or give --admin", admin, reply.error().message);
  if (reply->status != 200) fail("{}", trim(reply->body));
  return reply->body;
}

/// Empty unless the field is a string.
std::string text_of(const json::value& object, std::string_view field) {
  const json::value* value = object.is_object() ? object.get_object().if_contains(field) : nullptr;
  return value != nullptr && value->is_string() ? printable(value->get_string()) : "";
}

json::value status_of(const Endpoint& admin) {
  json::error_code not_json;
  json::value status = json::parse(ask(admin, "GET", "/status.json"), not_json);
  if (text_of(status, "program") != "translucent-cfpd") fail("{} is not translucent-cfpd; check --admin", admin);
  return status;
}

std::string notes_on(const json::value& member) {
  const auto is = [&](std::string_view field, bool value) {
    const json::value* found = member.as_object().if_contains(field);
    return found != nullptr && *found == json::value(value);
  };
  std::vector<std::string> notes;
  if (is("self", true)) notes.emplace_back("this member");
  if (is("resigned", true)) notes.emplace_back("resigned");
  if (is("hears_this_member", false)) notes.emplace_back("does not hear this member");
  if (const std::string problem = text_of(member, "problem"); !problem.empty()) notes.push_back(problem);
  return fmt::format("{}", fmt::join(notes, "; "));
}

void print_status(const json::value& status) {
  const std::string holder = text_of(status, "holder");
  fmt::print("{} on {}: {}\n\n", text_of(status, "cluster_ip"), text_of(status, "interface"),
             holder.empty() ? "no holder is heard" : "held by " + holder);
  const json::array& members = status.at("members").as_array();
  std::size_t width = 6;
  for (const json::value& member : members) width = std::max(width, text_of(member, "address").size());
  const auto print_row = [&](std::string_view address, std::string_view state, std::string_view health, auto notes) {
    fmt::print("{}\n", trim(fmt::format("{:{}}  {:8}  {:10}  {}", address, width, state, health, notes)));
  };
  print_row("MEMBER", "STATE", "HEALTH", "");
  for (const json::value& member : members) {
    print_row(text_of(member, "address"), text_of(member, "state"), text_of(member, "health"), notes_on(member));
  }
}

/// So that a script may go on to stop the cache.
json::value wait_for_handover(const Endpoint& admin) {
  for (const Instant deadline = Clock::now() + time_limit; Clock::now() < deadline; std::this_thread::sleep_for(5ms)) {
    json::value status = status_of(admin);
    if (text_of(status, "state") != "holder" && !text_of(status, "holder").empty()) return status;
  }
  fail("this member has resigned, but no other has taken the address; see 'translucent cfp status'");
}

}  // namespace

int run_cfp(std::string_view verb, Arguments arguments) {
  if (verb != "status" && verb != "resign" && verb != "resume") {
    throw UsageError{error("'{}' is not status, resign or resume; see --help", verb)};
  }
  Endpoint admin;
  bool as_json = false;
  Options options;
  options.add({"admin", "ADDR:PORT", "", "127.0.0.1:9131"}, admin, [](auto text) { return Endpoint::parse(text); });
  options.add_switch("json", "", as_json);
  valid(options.read(arguments));

  json::value status = status_of(admin);
  if (verb != "status") {
    const std::string answer = ask(admin, "POST", fmt::format("/{}", verb));
    status = verb == "resign" ? wait_for_handover(admin) : status_of(admin);
    if (!as_json) fmt::print("{}\n", printable(trim(answer)));
  }
  if (as_json) {
    fmt::print("{}\n", serialize(status));
  } else if (verb != "resume") {
    print_status(status);
  }
  return verb == "status" && text_of(status, "holder").empty() ? 3 : 0;
}

}  // namespace translucent::cli
