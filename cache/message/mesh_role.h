#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <string_view>

namespace translucent::cache {

/// What a request from another cache asks of a member of a mesh. It travels in `mesh_field`.
enum class MeshRole : std::uint8_t {
  none,    ///< It is passed to the object's owner.
  owner,   ///< A member has sent it, so it is passed to no other.
  direct,  ///< Its sender knows the members, and takes a referral to another. Otherwise as `none`.
  spread,  ///< The owner has referred its sender here, so the member keeps a copy of the owner's.
  copy,    ///< The member gets a copy of the owner's, and sends no body.
};

inline constexpr std::string_view mesh_field = "Translucent-Mesh";
/// In a reply, that field tells a member to keep a copy, or with a 305 names the member to ask.
inline constexpr std::string_view keep_advice = "keep";
inline constexpr unsigned referral_status = 305;

inline constexpr std::array<std::string_view, 5> mesh_role_names{"", "1", "direct", "spread", "copy"};

inline std::string_view name_of(MeshRole role) {
  return mesh_role_names.at(static_cast<std::size_t>(role));
}

/// A word of a later release counts as `owner`, which can cause no loop.
inline MeshRole mesh_role_named(std::string_view name) {
  const auto* const found = std::find(mesh_role_names.begin() + 1, mesh_role_names.end(), name);
  return found == mesh_role_names.end() ? MeshRole::owner : static_cast<MeshRole>(found - mesh_role_names.begin());
}

}  // namespace translucent::cache
