// The agent's kernel program, at tc ingress. It turns a plain IPv4 query into its opcode 12, and sends that back.
//
// It never refuses anything. A packet is either answered with the bytes that decide.cpp would give, or left as it
// came, for the firewall and the queue. What the operator has chosen reaches it as tables (fast_table.cpp).
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/pkt_cls.h>
#include <linux/udp.h>
#include <stdbool.h>
#include <stddef.h>

// These need the kernel's types first.
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "router-agent/fast_path_maps.h"

// The kernel lends bpf_fib_lookup only to programs that may be used under the GPL.
char licence[] SEC("license") = "Dual MIT/GPL";

#define SHARED_ARRAY(name, Value, size) \
  struct {                              \
    __uint(type, BPF_MAP_TYPE_ARRAY);   \
    __uint(map_flags, BPF_F_MMAPABLE);  \
    __uint(max_entries, size);          \
    __type(key, __u32);                 \
    __type(value, Value);               \
  } name SEC(".maps")

SHARED_ARRAY(control, struct FastControl, 1);
SHARED_ARRAY(tables, struct FastTable, 2);
SHARED_ARRAY(steps, struct FastStep, 2 * fast_max_steps);
SHARED_ARRAY(pools, struct FastPool, 2 * fast_max_pools);
SHARED_ARRAY(caches, struct FastCache, 2 * fast_max_caches);
SHARED_ARRAY(turns, __u64, fast_max_pools);
SHARED_ARRAY(budgets, __s64, fast_budget_count);

#define FRESH(place) (*(volatile typeof(place)*)&(place))

enum {
  family_ipv4 = 2,
  fragment_bits = 0x3fff,
  answer_ttl = 64,
  icp_port = 3130,
  icp_version = 2,
  opcode_query = 1,
  opcode_next_hop = 12,
  option_from_client = 2,
  option_members = 4,
  max_url_size = 1536,
  chunk_size = 64,
};

struct Icp {
  __u8 opcode;
  __u8 version;
  __be16 length;
  __be32 request_number;
  __be32 options;
  __be32 hops;
  __be32 sender;
  __be32 address;
};

/// A frame up to its URL.
struct Head {
  __u16 padding;  // It aligns the IP header.
  struct ethhdr ethernet;
  struct iphdr ip;
  struct udphdr udp;
  struct Icp icp;
};

#define FRAME_OFFSET(field) (offsetof(struct Head, field) - offsetof(struct Head, ethernet))
#define URL_OFFSET (FRAME_OFFSET(icp) + sizeof(struct Icp))

struct Query {
  struct Head head;
  __u64 url_sum;
  /// It comes from a virtual device, with the checksum left for whichever device sends it last.
  bool has_open_checksum;
};

// Checksums (RFC 1071), which come out right in either byte order.

static __always_inline __u64 sum_of(const void* start, unsigned size) {
  __u64 sum = 0;
#pragma unroll
  for (unsigned i = 0; i < size / 4; ++i) {
    __u32 word;
    __builtin_memcpy(&word, (const __u32*)start + i, sizeof word);
    sum += word;
  }
  return sum;
}

static __always_inline __u16 folded(__u64 sum) {
#pragma unroll
  for (int i = 0; i < 4; ++i) sum = (sum & 0xffff) + (sum >> 16);
  return sum;
}

static __always_inline __u64 pseudo_header_sum(const struct Head* head) {
  return (__u64)head->ip.saddr + head->ip.daddr + bpf_htons(IPPROTO_UDP) + head->udp.len;
}

static __always_inline __u16 udp_sum(const struct Query* query) {
  const struct Head* head = &query->head;
  return folded(pseudo_header_sum(head) + sum_of(&head->udp, sizeof head->udp) + sum_of(&head->icp, sizeof head->icp) +
                query->url_sum);
}

// Reading a query.

/// All that other traffic pays for. Headers that the driver has left in pages get the longer look.
static __always_inline bool is_other_traffic(const struct __sk_buff* skb) {
  if (skb->protocol != bpf_htons(ETH_P_IP)) return true;
  const struct iphdr* ip = (void*)(long)skb->data + ETH_HLEN;
  const struct udphdr* udp = (void*)(ip + 1);
  if ((void*)(udp + 1) > (void*)(long)skb->data_end) return false;
  return ip->protocol != IPPROTO_UDP || udp->dest != bpf_htons(icp_port);
}

static __always_inline bool read_head(struct __sk_buff* skb, struct Head* head) {
  // A tagged frame belongs to another interface, and one with segments is several datagrams.
  if (skb->pkt_type != PACKET_HOST || skb->vlan_present || skb->gso_size != 0) return false;
  if (bpf_skb_load_bytes(skb, 0, &head->ethernet, URL_OFFSET) != 0) return false;

  // The kernel's own checks of the IP header come later than this hook.
  const struct iphdr* ip = &head->ip;
  if (ip->version != 4 || ip->ihl != sizeof *ip / 4 || folded(sum_of(ip, sizeof *ip)) != 0xffff) return false;
  if (bpf_ntohs(ip->tot_len) != skb->len - ETH_HLEN || (ip->frag_off & bpf_htons(fragment_bits)) != 0) return false;
  if (ip->protocol != IPPROTO_UDP || ip->ttl <= 1) return false;

  if (head->udp.dest != bpf_htons(icp_port) || head->udp.source == 0) return false;
  if (bpf_ntohs(head->udp.len) != skb->len - FRAME_OFFSET(udp)) return false;

  if (head->icp.opcode != opcode_query || head->icp.version != icp_version) return false;
  if (bpf_ntohs(head->icp.length) != skb->len - FRAME_OFFSET(icp)) return false;
  // This is how a stock Squid asks its peers.
  return head->udp.source != bpf_htons(icp_port) || head->icp.sender != 0;
}

#define EACH_BYTE 0x0101010101010101ULL

/// Makes 1 of each byte that is not 0. It has no branch, since the verifier would have to follow each.
static __always_inline __u64 mark_nonzero(__u64 word) {
  return (((word & 0x7f * EACH_BYTE) + 0x7f * EACH_BYTE) | word) >> 7 & EACH_BYTE;
}

/// True if the URL is not empty, and its first NUL is the packet's last byte.
static __always_inline bool read_url(struct __sk_buff* skb, struct Query* query) {
  const __u64 size = (__u64)skb->len - URL_OFFSET - 1;
  __u8 last = 1;
  if (size == 0 || size > max_url_size || bpf_skb_pull_data(skb, skb->len) != 0) return false;
  if (bpf_skb_load_bytes(skb, URL_OFFSET + size, &last, 1) != 0 || last != 0) return false;

  __u64 nonzero = 0;
  for (__u64 done = 0; done < max_url_size && done < size; done += chunk_size) {
    __u64 chunk[chunk_size / 8] = {};
    __u64 rest = size - done - 1;
    barrier_var(rest);  // Or the compiler would drop bounds that the verifier has to see.
    if (rest > chunk_size - 1) rest = chunk_size - 1;
    barrier_var(rest);
    if (bpf_skb_load_bytes(skb, URL_OFFSET + done, chunk, rest + 1) != 0) return false;
    __u64 marks = 0;
#pragma unroll
    for (int i = 0; i < chunk_size / 8; ++i) marks += mark_nonzero(chunk[i]);
    nonzero += marks * EACH_BYTE >> 56;  // The sum of its bytes.
    query->url_sum += sum_of(chunk, sizeof chunk);
  }
  return nonzero == size;
}

static __always_inline bool read_checksum(struct __sk_buff* skb, struct Query* query) {
  // No field tells a program that a checksum is open, but this helper leaves an open one alone.
  const __u32 offset = FRAME_OFFSET(udp.check);
  const __u16 given = query->head.udp.check;
  __u16 nudged = given;
  if (bpf_l4_csum_replace(skb, offset, 0, 1, 0) != 0) return false;
  // The helper has made these bytes writable, so neither call can fail.
  bpf_skb_load_bytes(skb, offset, &nudged, sizeof nudged);
  query->has_open_checksum = nudged == given;
  if (query->has_open_checksum) return given == folded(pseudo_header_sum(&query->head));
  bpf_skb_store_bytes(skb, offset, &given, sizeof given, 0);
  return given == 0 || udp_sum(query) == 0xffff;
}

// Deciding.

static __always_inline void* entry(void* array, __u32 index) {
  return bpf_map_lookup_elem(array, &index);
}

/// The last step that starts at or before `key`, or else the first.
static __always_inline const struct FastStep* find(__u32 half, struct FastSteps among, __u32 key) {
  __u32 first = half * fast_max_steps + among.first;
  __u32 count = among.count;
  if (count == 0) return NULL;
  for (int i = 0; i < fast_step_bits && count > 1; ++i) {
    const struct FastStep* middle = entry(&steps, first + count / 2);
    if (!middle) return NULL;
    if (middle->start <= key) first += count / 2;
    count -= count / 2;
  }
  return entry(&steps, first);
}

static __always_inline __u32 pool_for(__u32 half, const struct FastTable* table, const struct Head* head) {
  if ((head->icp.options & bpf_htonl(option_members)) != 0) return fast_leave;
  const struct iphdr* ip = &head->ip;
  const struct FastStep* source = find(half, table->sources, bpf_ntohl(ip->saddr));
  if (!source || source->value == fast_leave) return fast_leave;
  const struct FastStep* origin = find(half, table->origins, bpf_ntohl(ip->daddr));
  if (!origin || origin->value == fast_leave) return fast_leave;
  if (source->value != fast_own_cache) return origin->value;
  return (head->icp.options & bpf_htonl(option_from_client)) != 0 ? fast_leave : fast_no_cache_ahead;
}

/// True if the router would forward the query, and would send the answer to the neighbour that the query came from.
/// The second look-up is also the one that rp_filter makes. It gives the answer its Ethernet source.
static __always_inline bool find_routes(struct __sk_buff* skb, const struct Head* head, struct bpf_fib_lookup* back) {
  struct bpf_fib_lookup onward = {};
  onward.family = back->family = family_ipv4;
  onward.l4_protocol = back->l4_protocol = IPPROTO_UDP;
  onward.tot_len = back->tot_len = bpf_ntohs(head->ip.tot_len);
  onward.ipv4_src = back->ipv4_dst = head->ip.saddr;
  onward.ipv4_dst = back->ipv4_src = head->ip.daddr;
  onward.sport = back->dport = head->udp.source;
  onward.dport = back->sport = head->udp.dest;
  onward.tos = head->ip.tos;
  onward.ifindex = skb->ifindex;
  // The queue, too, gets a query before its next hop's neighbour entry is needed.
  const long found = bpf_fib_lookup(skb, &onward, sizeof onward, 0);
  if (found != BPF_FIB_LKUP_RET_SUCCESS && found != BPF_FIB_LKUP_RET_NO_NEIGH) return false;

  back->ifindex = onward.ifindex;
  if (bpf_fib_lookup(skb, back, sizeof *back, 0) != BPF_FIB_LKUP_RET_SUCCESS) return false;
  // An entry that is out of date is put right only by traffic through the stack, such as the queue's answer.
  __u8 difference = 0;
#pragma unroll
  for (int i = 0; i < ETH_ALEN; ++i) difference |= back->dmac[i] ^ head->ethernet.h_source[i];
  return difference == 0 && back->ifindex == skb->ifindex;
}

/// As `RateLimiter::admit`, on the same table.
static __always_inline bool admit(__be32 source, __s64 cost, __s64 now) {
  if (cost == 0) return true;
  __s64* budget = entry(&budgets, fast_budget_of(bpf_ntohl(source)));
  if (!budget) return false;
  const __s64 spent_until = FRESH(*budget);
  const __s64 until = (spent_until > now ? spent_until : now) + cost;
  if (until > now + fast_second_ns) return false;
  FRESH(*budget) = until;
  return true;
}

/// As `Rotation::in_turn`. Two processors may take the same turn, which is cheaper than to agree on it.
static __always_inline struct FastCache* choose(__u32 half, __u32 pool_index) {
  const struct FastPool* pool = entry(&pools, half * fast_max_pools + pool_index);
  __u64* turn = entry(&turns, pool_index);
  if (!pool || !turn) return NULL;
  __u64 unit = 0;
  if (pool->caches.count > 1) unit = (__u64)(__u32)(*turn)++ * pool->stride % pool->units;
  const struct FastStep* chosen = find(half, pool->caches, unit);
  return chosen ? entry(&caches, half * fast_max_caches + chosen->value) : NULL;
}

// Answering.

static __always_inline void turn_into_answer(struct Query* query, const struct bpf_fib_lookup* back, __u32 router,
                                             __u32 cache) {
  struct Head* head = &query->head;
  __builtin_memcpy(head->ethernet.h_dest, back->dmac, ETH_ALEN);
  __builtin_memcpy(head->ethernet.h_source, back->smac, ETH_ALEN);

  const __be32 client = head->ip.saddr;
  head->ip.saddr = head->ip.daddr;
  head->ip.daddr = client;
  head->ip.tos = 0;
  head->ip.id = bpf_htons(fast_identification_of(bpf_ntohl(head->icp.request_number)));
  head->ip.frag_off = 0;
  head->ip.ttl = answer_ttl;
  head->ip.check = 0;
  head->ip.check = ~folded(sum_of(&head->ip, sizeof head->ip));

  head->icp.opcode = opcode_next_hop;
  head->icp.options = 0;
  head->icp.sender = bpf_htonl(router);
  head->icp.address = bpf_htonl(cache);

  head->udp.dest = head->udp.source;
  head->udp.source = bpf_htons(icp_port);
  // An open checksum covers only the pseudo header, whose sum has not changed.
  if (query->has_open_checksum) return;
  head->udp.check = 0;
  const __u16 checksum = ~udp_sum(query);
  head->udp.check = checksum == 0 ? 0xffff : checksum;  // Zero would mean "no checksum".
}

static __always_inline bool answer(struct __sk_buff* skb) {
  struct Query query = {};
  const struct FastControl* state = entry(&control, 0);
  if (!state || !read_head(skb, &query.head)) return false;
  const __u64 renewed_at = FRESH(state->renewed_at_ns);
  const __u64 now = bpf_ktime_get_ns();
  if (now - renewed_at > fast_lease_ns) return false;

  const __u64 generation = FRESH(state->generation);
  const __u32 half = generation & 1;
  const struct FastTable* table = entry(&tables, half);
  if (!table) return false;
  const __u32 pool = pool_for(half, table, &query.head);
  if (pool == fast_leave) return false;
  const struct FastStep* router = find(half, table->routers, skb->ifindex);
  if (!router || router->start != skb->ifindex) return false;

  struct bpf_fib_lookup back = {};
  if (!read_url(skb, &query) || !read_checksum(skb, &query) || !find_routes(skb, &query.head, &back)) return false;
  // Last of the checks, since the queue would charge again for a query that is left to it.
  if (!admit(query.head.ip.saddr, table->answer_cost_ns, now)) return false;
  struct FastCache* cache = choose(half, pool);
  if (!cache) return false;
  turn_into_answer(&query, &back, FRESH(router->value), FRESH(cache->address));

  // The agent may have begun to fill this half again.
  if (FRESH(state->generation) != generation) return false;
  if (bpf_skb_store_bytes(skb, 0, &query.head.ethernet, URL_OFFSET, 0) != 0) return false;
  __sync_fetch_and_add(&cache->answers, 1);
  return true;
}

SEC("tc")
int translucent(struct __sk_buff* skb) {
  if (is_other_traffic(skb) || !answer(skb)) return TC_ACT_UNSPEC;
  return bpf_redirect(skb->ifindex, 0);
}
