// Whose view of the origin answers a request: anyone's, or its client's own. These are the decisions of this folder, as
// functions of values. fetch/entitlement.h decides who may have a stored copy.
#pragma once

#include "cache/digests/permissions.h"
#include "cache/message/reply.h"
#include "cache/message/request.h"

namespace translucent::cache {

/// For requests that only ask the origin something: as anyone, and as the client.
FetchPlan as_anyone(const Request& request);
FetchPlan as_client(const Request& request);

bool is_outage(const Reply& reply);
bool is_refusal(unsigned status);
bool has_object(const Reply& reply);

/// Whether a name or a list is asked for with the client's own credentials first. An origin may show a user other
/// images and tags than it shows anyone, and give that user another quota.
bool asks_as_client_first(const Request& request);

/// Whether the origin is first asked as anyone. `is_public` is what it has lately shown of the repository, if anything.
bool asks_as_anyone(const Request& request, std::optional<bool> is_public);
/// For what the origin has said to an anonymous request: whether the client's own would get no other answer.
bool is_answer_for(const Request& request, const Reply& reply);

/// What to do when the answer to an anonymous HEAD for a name has no digest, and no stored name stands in.
enum class Unnamed { send_answer, fetch_as_anyone, ask_as_client };
Unnamed judge_unnamed(const Request& request, const Reply& head_reply);

/// Whether a request of the cache's own, with the same credentials, tells what the origin would answer this one.
bool can_be_proved(const Request& request);

/// For the answer to a GET of one byte: whether a request for all of the file would get the same. Asking again would
/// count a wrong password twice, or do twice what a signed URL sets off. A 403 may be about the proof's own headers.
bool is_answer_for_whole(const Reply& answer);

/// Where a private file is stored, which its version decides. `listed` is its digest in an index. The plan is not a
/// proved one if nothing may be stored.
FetchPlan plan_for_private_file(const Request& request, const Permit& permit, const std::optional<Digest>& listed,
                                bool ignores_no_store);

}  // namespace translucent::cache
