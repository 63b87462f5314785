// The commands of `translucent`. Each declares its options, reads its arguments, and returns the exit code.
#pragma once

#include "cli/invocation.h"

namespace translucent::cli {

int trace(Invocation& call);
int query(Invocation& call);
int find_proxy(Invocation& call);
int decode(Invocation& call);

int status(Invocation& call);
int list(Invocation& call);
int tail(Invocation& call);
int health(Invocation& call);
int purge(Invocation& call);
int explain(Invocation& call);
int prefill(Invocation& call);
int pins(Invocation& call);
int unpin(Invocation& call);
int cfp(Invocation& call);
int map(Invocation& call);

int report(Invocation& call);
int import_squid(Invocation& call);
int authority(Invocation& call);
int env(Invocation& call);
int run(Invocation& call);
int keygen(Invocation& call);
int doctor(Invocation& call);

}  // namespace translucent::cli
