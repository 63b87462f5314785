#include "cli/status.h"

#include "cli/admin.h"
#include "cli/commands.h"
#include "cli/proxy_address.h"
#include "common/http/client.h"
#include "common/net/name_lookup.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

void print_part(const Table& table) {
  if (table.is_empty()) return;
  fmt::print("\n");
  table.print();
}

/// A list is shown by its length.
std::string cell_of(const json::value& item, std::string_view field) {
  if (field.ends_with("bytes")) return human_size(number_of(item, field));
  const json::array& list = list_of(item, field);
  return list.empty() ? text_of(item, field) : std::to_string(list.size());
}

/// One row for each item of a list, with these fields.
void print_list(const json::value& status, std::string_view list, Table::Row heads,
                const std::vector<std::string_view>& fields) {
  Table table{std::move(heads)};
  for (const json::value& item : list_of(status, list)) {
    Table::Row row;
    for (const auto field : fields) {
      const std::string text = cell_of(item, field);
      row.push_back(text.empty() ? "-" : text);
    }
    table.add(std::move(row));
  }
  print_part(table);
}

void print_counts(const json::value& counts, Table::Row heads) {
  Table table{std::move(heads)};
  for (const auto& count : counts.is_object() ? counts.get_object() : json::object{}) {
    if (number_of(counts, count.key()) > 0) table.add({std::string{count.key()}, text_of(counts, count.key())});
  }
  print_part(table);
}

std::string usage_of(const json::value& tier) {
  const std::int64_t capacity = number_of(tier, "capacity_bytes");
  return fmt::format(
      "{} in {}{}", human_size(number_of(tier, "bytes")), counted(number_of(tier, "objects"), "object"),
      capacity > 0 ? fmt::format(", {} of {}", percent(number_of(tier, "bytes"), capacity), human_size(capacity)) : "");
}

void add_mesh_facts(const json::value& mesh, Table& facts) {
  if (mesh.is_null()) return;
  const std::string source = text_of(mesh, "source");
  facts.add({"Mesh members", fmt::format("{}{}", list_of(mesh, "members").size(),
                                         source == "agent" ? ", from the router's agent" : "")});
  if (!text_of(mesh, "name").empty()) facts.add({"Mesh name", text_of(mesh, "name")});
  if (text_of(mesh, "by").empty()) return;
  facts.add({"Mesh places",
             fmt::format("{} of each {}", counted(number_of(mesh, "copies"), "copy", "copies"), text_of(mesh, "by"))});
}

void print_own_mesh(const json::value& mesh) {
  Table table{{"MEMBER", "STATE", "WEIGHT"}};
  for (const json::value& member : list_of(mesh, "details")) {
    table.add({text_of(member, "member"), text_of(member, "state"), text_of(member, "weight"),
               is_set(member, "is_self") ? "this cache" : ""});
  }
  print_part(table);
}

void print_agents_meshes(const json::array& meshes) {
  Table table{{"MESH", "MEMBER", "OTHER ADDRESS", "HTTP PORT", "STATE", "WEIGHT"}};
  for (std::size_t i = 0; i < meshes.size(); ++i) {
    for (const json::value& member : list_of(meshes[i], "members")) {
      const char* state = is_set(member, "down") ? "down" : is_set(member, "draining") ? "draining" : "alive";
      const std::string other = text_of(member, "other_address");
      table.add({std::to_string(i + 1), text_of(member, "address"), other.empty() ? "-" : other,
                 text_of(member, "http_port"), state, text_of(member, "weight")});
    }
  }
  print_part(table);
}

void print_cache(const json::value& status) {
  const json::array& history = list_of(status, "history");
  const json::value now = history.empty() ? json::value{} : history.back();
  Table facts;
  if (is_set(status, "is_offline")) facts.add({"Offline", "yes, so no origin is asked"});
  facts.add({"Requests", text_of(now, "requests")});
  facts.add({"Hit ratio", fmt::format("{} (revalidations and shared fetches count as misses)",
                                      percent(number_of(now, "hits"), number_of(now, "requests")))});
  facts.add({"Bytes saved", human_size(number_of(now, "saved_bytes"))});
  facts.add({"Open connections", text_of(status, "client_connections")});
  facts.add({"Memory", usage_of(part_of(status, "memory"))});
  if (!part_of(status, "disk").is_null()) facts.add({"Disk", usage_of(part_of(status, "disk"))});
  if (const json::value& bucket = part_of(status, "bucket"); !bucket.is_null()) {
    const std::string reason = text_of(bucket, "reason");
    facts.add({"Bucket", fmt::format("{} is {}{}{}", text_of(bucket, "url"), text_of(bucket, "state"),
                                     reason.empty() ? "" : ": ", reason)});
    facts.add({"Bucket traffic",
               fmt::format("{}, {} read, {} written, {} waiting", counted(number_of(bucket, "hits"), "hit"),
                           human_size(number_of(bucket, "read_bytes")), human_size(number_of(bucket, "written_bytes")),
                           counted(number_of(bucket, "waiting_changes"), "change"))});
  }
  if (!text_of(status, "map").empty()) facts.add({"Map server", text_of(status, "map")});
  add_mesh_facts(part_of(status, "mesh"), facts);
  facts.print();
  // One disk that is up has its line above.
  if (const json::array& disks = list_of(status, "disks");
      disks.size() > 1 || (!disks.empty() && text_of(disks.front(), "state") != "up")) {
    print_list(status, "disks", {"DISK", "STATE", "USED", "SIZE", "OBJECTS", "WHY"},
               {"directory", "state", "bytes", "capacity_bytes", "objects", "reason"});
  }
  print_own_mesh(part_of(status, "mesh"));
  for (const auto& [list, head] : {std::pair{"formats", "FORMAT"}, {"sites", "SITE"}}) {
    print_list(status, list, {head, "REQUESTS", "SENT", "SAVED"}, {"name", "requests", "bytes", "saved_bytes"});
  }
  print_list(status, "uncached", {"NOT CACHED", "BYTES", "WHY", "CONFIG LINE THAT WOULD CACHE IT"},
             {"name", "bytes", "why", "setting"});
  print_list(status, "outages", {"FAILING ORIGIN", "COPIES THAT STOOD IN", "SECONDS AGO"},
             {"origin", "stand_ins", "age_seconds"});
  print_counts(part_of(status, "errors"), {"ERROR", "TIMES"});
  print_list(status, "upstreams", {"WAY", "SERVER", "REQUESTS SENT", "BYTES FETCHED"},
             {"way", "server", "requests", "bytes"});
  print_list(status, "peers", {"PEER", "STATE", "ROUND TRIP (US)"}, {"peer", "state", "round_trip_us"});
  print_list(status, "next_hops", {"ORIGIN", "HOPS", "NEXT HOP", "SECONDS LEFT", "MEMBERS"},
             {"origin", "hops", "next_hop", "expires_in_seconds", "members"});
  print_list(status, "last_named", {"LAST NAMED", "SECONDS AGO", "MEMBERS"}, {"next_hop", "age_seconds", "members"});
}

void print_agent(const json::value& status) {
  const std::int64_t answered = number_of(status, "answered") + number_of(status, "answered_none");
  fmt::print("{} answered, by {}\n", counted(answered, "query", "queries"), printable(text_of(status, "policy")));
  print_list(status, "caches", {"CACHE", "PORT", "STATE", "LOAD", "WEIGHT", "ANSWERED"},
             {"address", "icp_port", "state", "load", "weight", "answered"});
  print_agents_meshes(list_of(status, "meshes"));
  for (const json::value& name : list_of(status, "names")) {
    const std::string problem = text_of(name, "problem");
    if (!problem.empty()) fmt::print("{}\n", printable(fmt::format("{}: {}", text_of(name, "name"), problem)));
  }
  print_counts(part_of(status, "passed"), {"PASSED", "PACKETS"});
}

void print_cluster(const json::value& status) {
  const std::string holder = text_of(status, "holder");
  fmt::print("{}\n", printable(fmt::format("{} on {}: {}", text_of(status, "cluster_ip"), text_of(status, "interface"),
                                           holder.empty() ? "no holder is heard" : "held by " + holder)));
  Table table{{"MEMBER", "STATE", "HEALTH"}};
  for (const json::value& member : list_of(status, "members")) {
    std::vector<std::string> notes;
    if (is_set(member, "self")) notes.emplace_back("this member");
    if (is_set(member, "resigned")) notes.emplace_back("resigned");
    if (part_of(member, "hears_this_member") == json::value(false)) notes.emplace_back("does not hear this member");
    if (!text_of(member, "problem").empty()) notes.push_back(text_of(member, "problem"));
    table.add({text_of(member, "address"), text_of(member, "state"), text_of(member, "health"),
               fmt::format("{}", fmt::join(notes, "; "))});
  }
  print_part(table);
}

void print_map(const json::value& status) {
  const std::string entries = part_of(status, "entries").is_null()
                                  ? "its entries are"
                                  : counted(number_of(status, "entries"), "entry is", "entries are");
  fmt::print("{}, and {} in {}\n", counted(list_of(status, "caches").size(), "cache reports", "caches report"), entries,
             printable(text_of(status, "directory")));
  print_counts(part_of(status, "messages"), {"RESULT", "MESSAGES"});
}

}  // namespace

void print_status(const json::value& status) {
  const std::string program = text_of(status, "program");
  if (program == "translucent-cache") print_cache(status);
  if (program == "translucent-agent") print_agent(status);
  if (program == "translucent-cfpd") print_cluster(status);
  if (program == "translucent-mapd") print_map(status);
}

int status(Invocation& call) {
  std::vector<HostPort> places;
  call.options().add_list({"admin", "HOST[:PORT]", "a daemon's admin port (default: all on this host)"}, places,
                          HostPort::Parser{cache_admin_port});
  call.offer_json();
  call.read(0, 0);
  const bool is_searching = places.empty();
  for (const std::uint16_t port : {cache_admin_port, agent_admin_port, cfpd_admin_port, mapd_admin_port}) {
    if (is_searching) places.push_back({"127.0.0.1", port});
  }

  json::array all;
  for (const HostPort& place : places) {
    const auto found = status_at(place);
    if (!found && !is_searching) fail("{}", found.error().message);
    if (!found) continue;
    all.push_back(*found);
    if (call.wants_json()) continue;
    const std::string title =
        fmt::format("{} {} at {}", text_of(*found, "program"), text_of(*found, "version"), place.to_string());
    fmt::print("{}== {}\n", all.size() > 1 ? "\n" : "", printable(title));
    print_status(*found);
  }
  if (all.empty()) fail("no daemon answers on this host's admin ports; start one, or give --admin");
  if (call.wants_json()) print_json(all);
  return 0;
}

int health(Invocation& call) {
  const auto words = call.read(0, 1);
  const HostPort cache = valid(ProxyAddress::parse(words.empty() ? "127.0.0.1" : words.front())).place;
  const auto servers = resolve(cache, 3s);
  const auto reply =
      servers ? HttpClient{HttpUrl::at(servers->front(), "/.translucent/health")}.ask("GET", 3s) : servers.error();
  if (!reply) fail("no cache answers at {}: {}", cache.to_string(), reply.error().message);
  if (reply->status != 200) fail("{} answers with status {}", cache.to_string(), reply->status);
  fmt::print("{} serves.\n", cache.to_string());
  return 0;
}

}  // namespace translucent::cli
