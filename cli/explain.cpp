// `translucent explain`: what a cache has for a URL, and why.
#include "cli/admin.h"
#include "cli/commands.h"
#include "cli/icp_query.h"
#include "common/daemon/admin_ports.h"
#include "common/error.h"
#include "common/formats/digest.h"

namespace translucent::cli {
namespace {

std::string source_in_words(std::string_view source) {
  if (source == "origin") return "the origin, over verified TLS";
  if (source == "keyed-link") return "a cache that has the peer key";
  if (source == "digest") return "a source whose bytes matched the digest";
  if (source == "clear") return "another cache, in clear";
  return "a source that is not recorded, so the origin has to confirm it";
}

void add_what_is_stored(const json::value& answer, Table& facts) {
  const std::int64_t fresh = number_of(answer, "fresh_seconds");
  if (!text_of(answer, "tier").empty()) {
    facts.add({"Stored", fmt::format("yes, a {} {}{}", text_of(answer, "status"),
                                     text_of(answer, "tier") == "disk"     ? "on disk"
                                     : text_of(answer, "tier") == "bucket" ? "in the bucket"
                                                                           : "in memory",
                                     is_set(answer, "varies") ? ", for requests of one variant" : "")});
    facts.add({"Fresh", fresh > 0 ? fmt::format("for another {}", human_time(fresh))
                                  : fmt::format("no, stale for {}", human_time(-fresh))});
    facts.add({"Lifetime", fmt::format("{}: {}", human_time(number_of(answer, "lifetime_seconds")),
                                       text_of(answer, "lifetime_reason"))});
    if (text_of(answer, "url").starts_with("https:"))
      facts.add({"Came from", source_in_words(text_of(answer, "source"))});
    if (!text_of(answer, "digest").empty()) {
      facts.add({"Public", is_set(answer, "is_public")
                               ? "yes, under any URL with this digest, as the access rules allow"
                               : "no, only for clients that the origin accepts"});
    }
  } else if (number_of(answer, "private_copies") > 0) {
    facts.add({"Stored", "yes, only for clients that the origin accepts"});
  } else if (!text_of(answer, "digest").empty()) {
    facts.add({"Stored", is_set(answer, "has_partial") ? "in part; the next request fetches the rest"
                         : text_of(answer, "url").empty()
                             ? "no, unless as a private copy; 'translucent list DIGEST' shows those"
                             : "no"});
  } else {
    facts.add({"Stored", is_set(answer, "stored") ? "yes, in variants that depend on the request's fields"
                         : number_of(answer, "slices") > 0
                             ? fmt::format("in part, as {} of 1 MiB", counted(number_of(answer, "slices"), "slice"))
                             : "no"});
  }
}

void add_why_not(const json::value& answer, Table& facts) {
  if (const json::value& why = part_of(answer, "not_stored"); why.is_object()) {
    facts.add({"Why not", fmt::format("{}: {}", text_of(why, "name"), text_of(why, "reason"))});
    facts.add({"Last fetch", fmt::format("{} ago", human_time(number_of(why, "age_seconds")))});
    facts.add({"To store it", text_of(why, "setting").empty() ? "no added option would do" : text_of(why, "setting")});
  } else if (!is_set(answer, "stored") && number_of(answer, "slices") == 0 && !text_of(answer, "url").empty()) {
    const json::value& mesh = part_of(answer, "mesh");
    const bool is_anothers = !text_of(mesh, "owner").empty() && !is_set(mesh, "is_self");
    facts.add({"Why not", is_anothers ? "another member of the mesh owns it, so ask there"
                                      : "no client has asked this cache for it lately"});
  }
}

void add_mesh(const json::value& mesh, const char* mesh_title, const char* owner_title, Table& facts) {
  if (!mesh.is_object()) return;
  facts.add({mesh_title, fmt::format("{}", fmt::join(texts_of(mesh, "members"), ", "))});
  const std::string owner = text_of(mesh, "owner");
  facts.add({owner_title, owner.empty() ? "none" : is_set(mesh, "is_self") ? owner + ", which is this cache" : owner});
}

void add_way_of_a_miss(const json::value& answer, Table& facts) {
  if (text_of(answer, "digest").empty())
    facts.add({"Rule", text_of(answer, "rule").empty() ? "no freshness rule matches" : text_of(answer, "rule")});
  const json::array& routes = list_of(answer, "routes");
  if (routes.empty()) {
    facts.add({"A miss", is_set(answer, "denied")       ? "is refused by the destination lists"
                         : is_set(answer, "is_offline") ? "fails, since the cache is --offline"
                                                        : "has no live parent, and may not go direct"});
  }
  for (const json::value& route : routes) {
    facts.add({&route == &routes.front() ? "A miss" : "",
               fmt::format("{} {} ({})", &route == &routes.front() ? "goes to" : "or else", text_of(route, "server"),
                           text_of(route, "way"))});
  }
  if (is_set(answer, "is_in_outage")) facts.add({"Origin", "is failing, and stored copies stand in for it"});
  for (const json::value& route : list_of(answer, "stand_ins"))
    facts.add({"In an outage", fmt::format("{} is asked, which a router has named", text_of(route, "server"))});
  for (const json::value& route : list_of(answer, "passed_over")) {
    facts.add({"Passed over", fmt::format("{} ({}), which does not share a peer key with this cache",
                                          text_of(route, "server"), text_of(route, "way"))});
  }
  if (is_set(answer, "lacks_peer_key")) facts.add({"Other caches", "are not asked for https without --peer-key-file"});
}

void print_explanation(const json::value& answer) {
  Table facts;
  for (const auto& [title, field] :
       {std::pair{"URL", "url"}, {"Stored as", "key"}, {"Digest", "digest"}, {"Fetched as", "fetched_as"}}) {
    if (!text_of(answer, field).empty()) facts.add({title, text_of(answer, field)});
  }
  add_what_is_stored(answer, facts);
  if (is_set(answer, "is_pinned")) {
    facts.add({"Pinned", is_set(answer, "stored") ? "yes, so it is never evicted, and stands in at any age"
                                                  : "yes, but it is missing; run 'prefill --pin' again"});
  }
  if (!list_of(answer, "unasked").empty())
    facts.add({"Not asked", fmt::format("{}", fmt::join(texts_of(answer, "unasked"), "; "))});
  add_why_not(answer, facts);
  add_mesh(part_of(answer, "mesh"), "Mesh", "Owner", facts);
  if (!text_of(answer, "url").empty()) add_way_of_a_miss(answer, facts);
  add_mesh(part_of(answer, "next_mesh"), "Next hop's mesh", "Owner there", facts);
  facts.print();
}

}  // namespace

int explain(Invocation& call) {
  Admin cache{call, "translucent-cache", cache_admin_port};
  call.offer_json();
  const std::string url = call.read(1, 1).front();
  if (!Digest::parse(url)) valid(Target::parse(url));
  const json::value answer = cache.ask("/explain", {{"url", url}});
  call.wants_json() ? print_json(answer) : print_explanation(answer);
  return 0;
}

}  // namespace translucent::cli
