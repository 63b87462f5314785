// The commands that speak ICP.
#include <set>

#include "cli/admin.h"
#include "cli/cache_search.h"
#include "cli/commands.h"
#include "cli/icp_query.h"
#include "cli/ranking.h"
#include "common/text.h"
#include "common/tls/peer_keys.h"
#include "common/units.h"

namespace translucent::cli {
namespace {

using Way = icp::Onward::Way;

constexpr unsigned max_hops = 64;

struct Hop {
  std::string router;
  Endpoint cache;
  /// From 1. A step from one member of a mesh to another is no new hop.
  std::uint32_t number = 1;
  std::string reply;
  std::optional<Duration> round_trip;
  Ranking mesh;
};

struct Trace {
  std::vector<Hop> hops;
  std::string ending;
};

std::string why_it_ends(const IpAddress& cache, Way way) {
  switch (way) {
    case Way::discovery_off: return fmt::format("{} runs no discovery for it, and fetches from the origin", cache);
    case Way::hop_limit: return fmt::format("{} has reached its --max-intercepts, and fetches from the origin", cache);
    case Way::unresolved: return fmt::format("{} cannot resolve the origin's name", cache);
    default: return fmt::format("{} finds no cache ahead, and fetches from the origin", cache);
  }
}

std::string why_https_ends(const IpAddress& cache, const icp::KeyLack& lack) {
  if (lack == icp::KeyLack{}) return fmt::format("{} has no --peer-key-file, and fetches https from the origin", cache);
  return fmt::format("{} passes over {}, which does not have its peer key, and fetches from the origin", cache,
                     IpAddress{lack.cache});
}

/// For a reply that does not say where a miss would go.
std::string_view meaning_of(icp::Opcode opcode) {
  switch (opcode) {
    case icp::Opcode::denied: return "does not allow this host, or that destination";
    case icp::Opcode::error: return "cannot read the URL; write any space or control character in it as %NN";
    case icp::Opcode::miss_no_fetch: return "takes no misses at present, so a request would go around it";
    default: return "does not say where it would go";
  }
}

Hop hop_after(const Hop& last, const icp::Onward& next) {
  const Endpoint cache{IpAddress{next.cache}, next.icp_port};
  if (next.way == Way::discovered) return {IpAddress{next.router}.to_string(), cache, last.number + 1};
  // Members may reach each other in a family that this host lacks.
  const auto member = last.mesh.member_at(cache.address);
  return member ? Hop{"mesh", {*member, cache.port}, last.number} : Hop{"configured", cache, last.number + 1};
}

void follow(Trace& trace, Hop hop, const Target& target, Duration timeout) {
  for (std::set<Endpoint> seen; trace.ending.empty();) {
    const IpAddress cache = hop.cache.address;
    if (!seen.insert(hop.cache).second || seen.size() > max_hops) {
      trace.ending = fmt::format("it loops back to {}", cache);
      return;
    }
    // The first question is timed. The second may have to wait for that cache's own discovery.
    icp::NoInterceptQuery query{{.option_data = hop.number}, {}, target.url};
    const auto plain =
        hop.cache.port == 0 ? Result<IcpReply>{error("it is not asked by ICP")} : ask(hop.cache, query, timeout);
    query.extensions.trace = true;
    const auto traced = plain ? ask(hop.cache, query, 3 * timeout) : plain;
    if (plain) {
      hop.reply = name_of(opcode_of(plain->message));
      hop.round_trip = plain->round_trip;
    }
    if (traced) hop.mesh = Ranking::in_reply(traced->message, cache);
    trace.hops.push_back(hop);

    const auto* reply = traced ? std::get_if<icp::Reply>(&traced->message) : nullptr;
    if (!traced) {
      trace.ending = fmt::format("{} tells no more: {}", cache, traced.error().message);
    } else if (reply == nullptr || !reply->extensions.onward) {
      trace.ending = fmt::format("{} {}", cache, meaning_of(opcode_of(traced->message)));
    } else if (const icp::Onward& next = *reply->extensions.onward; next.way > Way::configured) {
      trace.ending = reply->extensions.key_lack ? why_https_ends(cache, *reply->extensions.key_lack)
                                                : why_it_ends(cache, next.way);
    } else if (!IpAddress{next.cache}.is_routed()) {
      trace.ending = fmt::format("{} goes on to {}, which only it can reach", cache, IpAddress{next.cache});
    } else {
      hop = hop_after(hop, next);
    }
  }
}

Trace run_trace(const Target& target, Duration timeout) {
  const auto first = ask_toward(target, timeout);
  if (!first) return {.ending = first.error().message};
  const auto* answer = std::get_if<icp::NextHop>(&first->message);
  if (answer == nullptr) return {.ending = "no router answers, and the origin itself runs a cache"};
  const std::string router = IpAddress{answer->header.sender}.to_string();
  if (answer->means_no_cache_ahead()) {
    return {.ending = fmt::format("the router {} says that no cache is ahead", router)};
  }
  if (!named_by(*answer).address.is_routed()) {
    return {.ending = fmt::format("the answer names {}, which no cache would use", named_by(*answer).address)};
  }
  Trace trace;
  follow(trace, {router, named_by(*answer)}, target, timeout);
  return trace;
}

json::value as_json(const std::optional<Duration>& time) {
  return time ? json::value(*time / 1us) : json::value(nullptr);
}

/// `is_whole_url` is false if the members were asked about the host alone, so that their order means nothing.
json::value as_json(const Ranking& mesh, bool is_whole_url) {
  if (mesh.members.empty()) return nullptr;
  json::array members;
  for (const icp::Member& member : mesh.members) {
    members.push_back(json::object{{"address", mesh.address_of(member).to_string()},
                                   {"http_port", member.http_port},
                                   {"weight", member.weight},
                                   {"state", state_of(member)}});
  }
  const auto owner = is_whole_url ? mesh.owner() : std::nullopt;
  return json::object{{"owner", owner ? json::value(owner->to_string()) : json::value(nullptr)}, {"members", members}};
}

void print_meshes(std::span<const Hop> hops, bool is_whole_url) {
  std::uint32_t last_shown = 0;
  for (const Hop& hop : hops) {
    if (hop.mesh.members.empty() || std::exchange(last_shown, hop.number) == hop.number) continue;
    std::vector<std::string> members;
    for (const icp::Member& member : hop.mesh.members) {
      members.push_back(hop.mesh.address_of(member).to_string());
      if (state_of(member) != "alive") members.back() += fmt::format(" ({})", state_of(member));
    }
    const auto owner = hop.mesh.owner();
    // Where a site is one member's, the reply names no other.
    fmt::print("Hop {} is a mesh {} {}. {}\n", hop.number, members.size() > 1 ? "of" : "with", fmt::join(members, ", "),
               !is_whole_url ? "Give --peer-key-file to see which owns this URL."
               : owner       ? fmt::format("The owner of this URL is {}.", *owner)
                             : "None owns this URL.");
  }
}

}  // namespace

int trace(Invocation& call) {
  Duration timeout{};
  call.options().add({"timeout", "TIME", "how long to wait for each answer", "1s"}, timeout, parse_duration);
  std::optional<PeerKeys> peer_keys;
  call.options().add({"peer-key-file", "FILE", "ask about an https URL under this key"}, peer_keys, PeerKeys::load);
  call.offer_json();
  const Target target = valid(Target::parse(call.read(1, 1).front()));
  // No https path travels in clear.
  Target asked = target;
  if (target.is_https()) asked.url = peer_keys ? peer_keys->seal(target.url) : target.disclosed;
  const Trace found = run_trace(asked, timeout);
  const bool is_whole_url = !target.is_https() || peer_keys;

  Table table{{"HOP", "ROUTER", "CACHE", "REPLY", "ROUND TRIP"}};
  json::array hops;
  for (const auto& [router, cache, number, reply, round_trip, mesh] : found.hops) {
    const bool has_usual_port = cache.port == icp::default_port || cache.port == 0;
    const std::string silence = cache.port == 0 ? "-" : "silent";
    hops.push_back(json::object{{"hop", number},
                                {"router", router},
                                {"cache", cache.address.to_string()},
                                {"icp_port", cache.port},
                                {"reply", reply},
                                {"round_trip_us", as_json(round_trip)},
                                {"mesh", as_json(mesh, is_whole_url)}});
    table.add({std::to_string(number), router, has_usual_port ? cache.address.to_string() : cache.to_string(),
               round_trip ? reply : silence, round_trip ? milliseconds(*round_trip) : ""});
  }
  if (call.wants_json()) {
    print_json(json::object{{"url", printable(target.url)}, {"hops", hops}, {"ending", found.ending}});
  } else {
    if (!table.is_empty()) table.print();
    print_meshes(found.hops, is_whole_url);
    fmt::print("{}: {}.\n", table.is_empty() ? "No cache is found" : "The chain ends", printable(found.ending));
  }
  const bool has_cache = !found.hops.empty() && (found.hops[0].reply == "HIT" || found.hops[0].reply == "MISS");
  return has_cache ? 0 : exit_negative;
}

int query(Invocation& call) {
  Duration timeout{};
  call.options().add({"timeout", "TIME", "how long to wait", "2s"}, timeout, parse_duration);
  std::optional<PeerKeys> peer_keys;
  call.options().add({"peer-key-file", "FILE", "ask about an https URL under this key"}, peer_keys, PeerKeys::load);
  call.offer_json();
  const auto words = call.read(2, 2);
  Target target = valid(Target::parse(words[1]));
  if (target.is_https() && peer_keys) target.url = peer_keys->seal(target.url);
  const auto servers = resolve(valid(HostPort::Parser{icp::default_port}(words[0])), timeout);
  if (!servers) fail("{}", servers.error().message);

  // Only opcode 1 is known to Squid. Where an agent on the way answers it, the cache is asked in the way that agents
  // let pass.
  auto heard = ask(servers->front(), icp::Query{.url = target.url}, timeout);
  const bool was_intercepted = heard && opcode_of(heard->message) == icp::Opcode::next_hop;
  if (was_intercepted) {
    heard = ask(servers->front(), icp::NoInterceptQuery{{.option_data = UINT8_MAX}, {}, target.url}, timeout);
  }
  if (!heard) {
    fail("{}: {}{}", servers->front(), heard.error().message,
         was_intercepted ? "; an agent on the way answers plain queries, so give it an --exempt" : "");
  }

  const icp::Opcode opcode = opcode_of(heard->message);
  if (call.wants_json()) {
    print_json(json::object{{"cache", servers->front().to_string()},
                            {"reply", name_of(opcode)},
                            {"round_trip_us", heard->round_trip / 1us}});
  } else {
    Table line;
    line.add({std::string{name_of(opcode)},
              fmt::format("from {} in {}", servers->front(), milliseconds(heard->round_trip))});
    line.print();
  }
  return opcode == icp::Opcode::hit || opcode == icp::Opcode::hit_object ? 0 : exit_negative;
}

int find_proxy(Invocation& call) {
  CacheSearch search{call};
  call.offer_json();
  const auto target = Target::parse(call.read(1, 1).front());

  // Whatever goes wrong, apt has to get an answer. It may not trust a cache that opens https.
  const bool is_cacheable = target && target->url.starts_with("http:");
  const auto cache = is_cacheable ? search.nearest(*target) : std::nullopt;
  const std::string proxy = cache ? search.address_of(*cache).url() : "DIRECT";
  call.wants_json() ? print_json(json::object{{"proxy", proxy}}) : fmt::print("{}\n", proxy);
  return 0;
}

}  // namespace translucent::cli
