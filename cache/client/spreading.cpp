#include "cache/client/spreading.h"

#include "cache/client/url_rules.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

/// A smaller body is sent in about the time that a referral takes.
constexpr std::uint64_t smallest_to_spread = mebibyte;

/// It counts as demand for as long as it lives.
class CountedStream final : public BodyStream {
 public:
  CountedStream(std::unique_ptr<BodyStream> stream, Demand& demand, std::string key)
      : stream_{std::move(stream)}, demand_{demand}, key_{std::move(key)} {
    demand_.begin(key_);
  }
  CountedStream(const CountedStream&) = delete;
  ~CountedStream() override { demand_.end(key_); }

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override { return stream_->poll(pieces, waker); }
  Chunk keep(std::string_view bytes) const override { return stream_->keep(bytes); }
  std::optional<Extent> next_extent() override { return stream_->next_extent(); }
  void advance(std::size_t size) override { stream_->advance(size); }

 private:
  std::unique_ptr<BodyStream> stream_;
  Demand& demand_;
  std::string key_;
};

/// Those that the asking cache has a route to, unless this member is not the owner.
Members others_to_serve(const Placement& placement, Mesh& mesh) {
  Members others = placement.candidates();
  std::erase_if(others, std::not_fn(is_active));
  if (others.empty() || others.front().id != placement.self) return {};
  others.resize(std::min(others.size(), max_spread));
  std::erase_if(others, [&](const icp::Member& member) {
    return member.id == placement.self || !mesh.is_usable(placement.route_to(member, PeerRequestKind::fetch, 0));
  });
  return others;
}

}  // namespace

Task<Reply> spread(Reply reply, std::shared_ptr<const Request> request, Mesh& mesh, const ClientSettings& settings,
                   const http::Identity& identity) {
  const bool is_large_copy = reply.body && reply.head->head.status == 200 && reply.length >= smallest_to_spread &&
                             reply.cache_status.is_from_store() && request->head.has_method("GET");
  if (!is_large_copy || request->directives.only_if_cached || request->has_credentials()) co_return reply;
  Demand& demand = mesh.state().demand;
  std::string key = public_key_of(request->url, settings);
  const bool is_hot = demand.is_hot(key) && !mesh.settings().is_by_site;
  if (is_hot && request->mesh_role == MeshRole::direct) {
    const Miss miss{.url = request->url, .key = key};
    const Placement placement = co_await mesh.place(miss);
    const Members others = others_to_serve(placement, mesh);
    if (const auto index = demand.refer(key, others.size())) {
      mesh.state().referrals.add();
      const http::Fields member{{std::string{mesh_field}, std::to_string(others[*index].id)}};
      co_return Reply::page(http::response_with(referral_status, member), "Another member serves it.\n", identity);
    }
  }
  if (request->mesh_role == MeshRole::owner) {
    if (is_hot) {
      reply.own_fields.add(mesh_field, std::string{keep_advice});
      reply.own_fields.add("Connection", std::string{mesh_field});
    }
    // The copy for a member to which requests were referred is in the count of those.
    if (demand.has_referred(key)) co_return reply;
  }
  reply.body = std::make_unique<CountedStream>(std::move(reply.body), demand, std::move(key));
  co_return reply;
}

}  // namespace translucent::cache
