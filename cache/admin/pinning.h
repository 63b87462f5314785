// The actions behind `translucent prefill --pin`, `pins` and `unpin`. Each takes a pin's `name`, and the first two a
// `url`, which may also be a digest.
#pragma once

#include "cache/admin/actions.h"

namespace translucent::cache {

/// Before a fetch: keeps what it will bring from eviction, until `pin` is called. With no `url`, it only checks
/// that there can be such a pin.
Task<ActionResult> hold(const ActionTargets& cache, AdminQuery query);
/// For what is on a disk, and has `bytes`. With `listed`, the URL is as `list` has given it.
Task<ActionResult> pin(const ActionTargets& cache, AdminQuery query);
/// With `save`, it answers once they would survive a power cut.
Task<ActionResult> list_pins(const ActionTargets& cache, AdminQuery query);
Task<ActionResult> unpin(const ActionTargets& cache, AdminQuery query);

}  // namespace translucent::cache
