#include "cache/routing/mesh/settings.h"

#include <xxhash.h>

#include "cache/routing/mesh/placement.h"
#include "common/error.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

Result<> add_sites(std::vector<std::string>& sites, std::string_view list) {
  HostList checked;
  if (auto added = checked.add(list); !added) return added;
  if (checked.has_ranges()) return error("'{}' has an address range; write a host, or .example.org for a domain", list);
  for (const auto site : split(list, ", \t")) {
    if (site.size() > 253) return error("'{}' is too long for a host name", site);
    sites.push_back(to_lower(site.substr(site.starts_with('*') ? 1 : 0)));
  }
  if (sites.size() > MeshSettings::max_preferred)
    return error("more than {} preferred sites", MeshSettings::max_preferred);
  return {};
}

Result<> add_member(MeshSettings& settings, std::string_view text) {
  if (equal_ignoring_case(text, "none")) {
    settings.joins_none = true;
  } else {
    const auto member = HostPort::Parser{3133}(text);
    if (!member) return member.error();
    settings.members.push_back(*member);
  }
  if (settings.joins_none && !settings.members.empty()) return error("'none' joins no mesh, so it stands alone");
  return {};
}

Result<bool> parse_by_site(std::string_view text) {
  const bool is_site = equal_ignoring_case(text, "site");
  if (is_site || equal_ignoring_case(text, "object")) return is_site;
  return error("'{}' is no way to share a mesh out; use object or site", text);
}

}  // namespace

void MeshSettings::add_options(Options& options) {
  options.add_each({"mesh", "HOST[:PORT]|none",
                    "join the mesh that this member is in; needs --key-file (default: with --translucent, the caches "
                    "that the router names too)"},
                   std::bind_front(add_member, std::ref(*this)));
  options.add({"mesh-name", "NAME", "join only members with this name"}, name, parse_text);
  options.add({"mesh-by", "object|site", "what each member owns", "object"}, is_by_site, parse_by_site);
  options.add({"mesh-copies", "N", "how many members store each object", "1"}, copies, CountParser{1, max_spread});
  options.add_each({"mesh-prefer", "HOST|.DOMAIN", "be the mesh's cache for this site"},
                   [this](std::string_view list) { return add_sites(preferred, list); });
  options.add_switch("mesh-default", "be its cache for all sites that no member has", is_default);
  options.add_each({"mesh-private", "HOST|.DOMAIN", "keep this site's objects here, outside the mesh"},
                   std::bind_front(&HostList::add, &private_sites));
}

std::uint32_t MeshSettings::tag() const {
  if (!follows_agent && name.empty()) return 0;
  // An agent's members exchange no messages by which they could agree on how to place objects.
  const std::uint64_t kind = follows_agent ? (is_by_site ? 2 : 1) : 0;
  return static_cast<std::uint32_t>(XXH3_64bits_withSeed(name.data(), name.size(), kind)) | 1;
}

}  // namespace translucent::cache
