#include "cache/store/replacement.h"

#include "cache/policy/validation.h"
#include "cache/store/key.h"

namespace translucent::cache {

bool Replacement::outdates(std::string_view stored_key, const policy::Response& stored,
                           std::uint64_t stored_size) const {
  const bool has_same_key = stored_key == key;
  if (!has_same_key && (is_secondary_key(key) || !is_slice_key(stored_key))) return false;
  // Under another Vary, one request may well suit both.
  const bool has_other_vary = head->variant.is_anonymous() && stored.variant.is_anonymous() &&
                              head->head.fields.joined("Vary") != stored.head.fields.joined("Vary");
  if (!has_other_vary && head->variant.key() != stored.variant.key()) return false;
  if (policy::have_same_validator(head->head, stored.head) == false) return true;
  if (!has_same_key) return false;

  const auto differs = [&](std::string_view name) {
    return head->head.fields.joined(name) != stored.head.fields.joined(name);
  };
  // A name is all in its fields.
  if (key == name_key(url_in(key))) {
    return std::ranges::any_of(head->head.fields, [&](const http::Field& line) {
      return !equal_ignoring_case(line.name, "Date") && differs(line.name);
    });
  }
  // Parts of one version may have any size.
  return head->head.status != stored.head.status || differs("Location") ||
         (!is_secondary_key(key) && size != stored_size);
}

}  // namespace translucent::cache
