#include "cache/fetch/copier.h"

#include "cache/policy/validation.h"
#include "cache/routing/mesh/mesh.h"
#include "cache/upstream/request_text.h"

namespace translucent::cache {
namespace {

/// What finds no room is offered again when it is next served.
constexpr std::size_t max_queued_copies = 1024;
/// A copy of a body that is still arriving takes as long as that does.
constexpr unsigned max_copies_at_once = 16;
/// The other member may have evicted it since.
constexpr Duration time_as_copied = 1h;
constexpr Duration time_before_next_copy = 1s;

bool is_worth_copying(const Request& request, const Head& head) {
  return request.plan.asks_caches() && request.mesh_role != MeshRole::copy && !request.part &&
         !request.has_credentials() && head.head.status == 200 && !head.provenance.is_local;
}

std::optional<Request> request_for_copy(const Request& request, const Head& head) {
  const bool is_object = request.plan.is_by_digest();
  Request made = request.under(request.plan.from_caches(is_object));
  // Only the URL that has given it to anyone is known to be public.
  if (is_object) {
    auto source = http::Url::parse(head.provenance.url);
    if (!source) return std::nullopt;
    made.url = std::move(*source);
  }
  made.head.method = "HEAD";
  made.intercepts = 0;
  made.is_resuming = false;
  policy::make_unconditional(made.head.fields);
  for (const char* name : {"Cache-Control", "If-Range", "Pragma", "Range", "Via"}) made.head.fields.erase(name);
  return made;
}

}  // namespace

void Copier::offer(const Request& request, const Head& head) {
  Mesh& mesh = fetcher_.upstream.router.mesh();
  if (!is_worth_copying(request, head) || queue_.size() == max_queued_copies) return;
  auto& copied = fetcher_.state.hints.copied;
  const std::uint64_t state = head.provenance.body_id + mesh.state().changes;
  if (copied.find(request.key(), Clock::now()) == state || !mesh.is_joined()) return;
  copied.add(request.key(), Clock::now() + time_as_copied, state);
  if (auto made = request_for_copy(request, head)) queue_.push_back({std::move(*made), head.freshness});
  if (workers_ == max_copies_at_once) return;
  ++workers_;
  spawn(fetcher_.executor, work());
}

Task<> Copier::work() {
  auto& copied = fetcher_.state.hints.copied;
  while (!queue_.empty()) {
    Copy copy = std::move(queue_.front());
    queue_.pop_front();
    const std::string key = copy.request.key();
    const bool is_copied = co_await tell_members(std::move(copy));
    const auto state = is_copied ? std::nullopt : copied.find(key, Clock::now());
    if (state) copied.add(key, Clock::now() + time_before_next_copy, *state);
  }
  --workers_;
}

Task<bool> Copier::tell_members(Copy copy) {
  const Request& request = copy.request;
  Mesh& mesh = fetcher_.upstream.router.mesh();
  const Miss miss{.url = request.url, .key = request.key()};
  const Placement placement = co_await mesh.place(miss);
  Members holders = placement.members;
  std::erase_if(holders, std::not_fn(is_active));
  holders.resize(std::min<std::size_t>(holders.size(), fetcher_.settings.mesh_copies));
  if (std::ranges::count(holders, placement.self, &icp::Member::id) == 0) co_return !placement.is_unknown;

  http::Fields fields = fields_to_forward(request, request.head.fields, fetcher_.identity);
  bool have_all = true;
  for (const icp::Member& member : holders) {
    if (member.id == placement.self) continue;
    Route route = placement.route_to(member, PeerRequestKind::fetch, 0);
    route.mesh_role = MeshRole::copy;
    // An older response that the member has may be another version.
    const auto age = std::chrono::ceil<policy::Seconds>(copy.freshness.age(WallClock::now()));
    if (!request.plan.is_by_digest()) fields.set("Cache-Control", fmt::format("max-age={}", age / 1s + 1));
    FetchControl control;
    Forwarder forwarder{fetcher_.upstream, request, control};
    Forwarder::Answer answer = given_up();
    if (mesh.is_usable(route)) answer = co_await forwarder.send_to_cache(route, fields);
    if (answer) (*answer)->take_body();  // That frees its connection.
    const bool has_copy = answer && (*answer)->head().status == 200;
    if (has_copy) mesh.state().copies.add();
    have_all = have_all && has_copy;
  }
  co_return have_all;
}

}  // namespace translucent::cache
