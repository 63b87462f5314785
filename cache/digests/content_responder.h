// Answers each download that has a `ContentName`, by choosing plans for it in turn. It stores and fetches no body
// itself: each step is a request to the `Responder`. docs/reference/digests.md tells the same from outside.
//
//   a name ──> its digest ──> the public copy ──> a fetch for anyone ──> the origin's yes ──> a private copy or fetch
//
// Each step may end it with a reply, and what no step can answer goes to the origin as the client sent it.
#pragma once

#include "cache/digests/listed_digests.h"
#include "cache/fetch/responder.h"
#include "cache/protocols/bearer_tokens.h"

namespace translucent::cache {

/// What all workers know of the steps by which clients log in to registries. Safe on any thread.
struct LoginSteps {
  /// By origin: its answer to an anonymous ping.
  ExpiringTable<std::string, http::ResponseHead> pings{1024};
  /// Origins whose last ping got no answer in time.
  ExpiringTable<std::string> silent_pings{1024};
  /// Token servers whose clients come through this cache, which can thus answer for them in an outage.
  ExpiringTable<std::string> opened_realms{1024};
};

Reply token_page(const BearerToken& token, const http::Identity& identity);

/// One for each worker.
class ContentResponder {
 public:
  ContentResponder(Responder& responder, Permissions& permissions, ListedDigests& listed_digests, LoginSteps& logins)
      : responder_{responder},
        fetcher_{responder.fetcher()},
        permissions_{permissions},
        listed_digests_{listed_digests},
        logins_{logins} {}

  static bool answers(const Request& request) { return request.content && request.is_download(); }

  Task<Reply> answer(std::shared_ptr<const Request> request);

  /// Whether it is a command of git's that may get a stored pack. Its whole body is then for `answer_command`.
  bool reads_command(const Request& request) const;
  Task<Reply> answer_command(std::shared_ptr<const Request> posted, std::string body);

 private:
  using SharedRequest = std::shared_ptr<const Request>;

  /// What the origin has just said of an object, in its answer for a name.
  struct Offer {
    bool is_public = false;
    std::optional<std::uint64_t> size;
  };

  using StandIn = Task<std::optional<Reply>> (ContentResponder::*)(SharedRequest);

  // fallback.cpp
  /// The reply of `asking`, or of `stand_in` if the origin fails or takes too long.
  Task<Reply> with_fallback(SharedRequest request, Task<Reply> asking, StandIn stand_in);
  Task<Reply> with_fallback_at(Instant deadline, SharedRequest request, Task<Reply> asking, StandIn stand_in);

  // login_answers.cpp
  SharedRequest without_anonymous_token(SharedRequest request) const;
  Task<Reply> answer_ping(SharedRequest request);
  Task<Reply> ask_ping(SharedRequest request);
  Task<std::optional<Reply>> ping_in_outage(SharedRequest request);
  Task<Reply> answer_token(SharedRequest request);
  Task<Reply> ask_token(SharedRequest request);
  Task<std::optional<Reply>> token_in_outage(SharedRequest request);

  // list_answers.cpp: also for a name that has no digest
  Task<Reply> answer_list(SharedRequest request);
  Task<Reply> answer_by_url(SharedRequest request);
  Task<Reply> ask_by_url(SharedRequest request);
  Task<Reply> ask_as_client(SharedRequest request);
  Task<> copy_for_anyone(SharedRequest request);
  Task<std::optional<Reply>> copy_in_outage(SharedRequest request);

  // private_answers.cpp
  Task<Reply> answer_private_index(SharedRequest request);
  Task<Reply> answer_private_file(SharedRequest request);
  Task<Reply> pass_on(const Request& request);
  /// `public_copy` is what a request with no credentials has brought for the URL, or null.
  Task<Reply> answer_with_proof(SharedRequest request, std::shared_ptr<const Head> public_copy);
  Task<std::shared_ptr<const Head>> find_public_copy(SharedRequest request);
  Task<std::optional<Reply>> public_copy_in_outage(SharedRequest request);
  /// It sets `listed` if only an index names the file's version.
  Task<Proof> prove_file(SharedRequest request, std::optional<Digest>& listed);

  // name_answers.cpp
  Task<Reply> answer_name(SharedRequest request);
  Task<Reply> resolve_name(SharedRequest request);
  Task<Reply> ask_for_name(const Request& request, const FetchPlan& plan);
  Task<Reply> answer_name_for_client(SharedRequest request, NamedObject named, Reply head_reply);
  Task<std::optional<Reply>> answer_name_for_anyone(SharedRequest request);
  Task<std::optional<Reply>> answer_unnamed(SharedRequest request, Reply head_reply);
  Task<Reply> answer_public_name(SharedRequest request, NamedObject named, const Reply& head_reply);
  Task<Reply> answer_named(SharedRequest request, NamedObject named, bool is_public, const Reply& head_reply);
  Task<std::optional<Reply>> name_in_outage(SharedRequest request);
  Task<std::optional<Reply>> answer_from_stored_name(SharedRequest request, std::string_view detail);
  Reply under_name(Reply reply, const NamedObject& named, const Request& request) const;

  Task<Reply> answer_head(SharedRequest request);
  Task<std::optional<Reply>> head_in_outage(SharedRequest request);
  Task<Reply> answer_manifest(SharedRequest request, std::optional<Offer> offer);
  Task<Reply> answer_with_link(SharedRequest request);
  Task<std::optional<Reply>> part_of_arriving(Request request);
  Task<Reply> answer_object(SharedRequest request, std::optional<Offer> offer);
  /// Nothing if the client's own request may yet get the object.
  Task<std::optional<Reply>> fetch_for_anyone(SharedRequest request, FetchPlan for_anyone);
  Task<std::optional<Reply>> object_in_outage(SharedRequest request, FetchPlan for_anyone);
  Task<bool> is_dns_down(SharedRequest request);
  /// Whether its URL may go to the caches that have the peer key, with no word from the origin.
  bool seems_public(const Request& request) const;
  Task<Reply> answer_by_upstream_login(SharedRequest request, std::optional<Offer> offer);
  /// Nothing unless the origin says yes to anyone.
  Task<std::optional<Offer>> offer_to_anyone(SharedRequest request);
  Task<Reply> answer_for_client(SharedRequest request, std::optional<Offer> offer);
  Task<Reply> fetch(SharedRequest request, FetchPlan plan);
  Task<Reply> fetch_range(SharedRequest request, bool is_public);
  /// For a plan that is not by digest.
  Task<Reply> send_and_check(Request request);
  Reply checked(Reply reply, const Request& request) const;
  /// The reply that has only `head`, for an object that the origin has said is there.
  Reply announce(http::ResponseHead head, std::optional<std::uint64_t> size, CacheStatus status) const;
  std::optional<bool> is_in_public_repository(const Request& request) const;

  Responder& responder_;
  const Fetcher& fetcher_;
  Permissions& permissions_;
  ListedDigests& listed_digests_;
  LoginSteps& logins_;
};

}  // namespace translucent::cache
