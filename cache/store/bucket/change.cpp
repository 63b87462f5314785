#include "cache/store/bucket/change.h"

#include "cache/store/bucket/upload.h"

namespace translucent::cache::bucket {
namespace {

/// The slices of a URL are of one version, so a few tell whether they are outdated.
constexpr std::size_t most_to_compare = 2 * max_variants;

/// One try at one change.
class ChangeWriter {
 public:
  ChangeWriter(const Change& change, Connection& connection)
      : change_{change},
        response_{change.response},
        connection_{connection},
        client_{connection.client()},
        concealer_{connection.concealer()},
        limits_{connection.limits(30s, 5s)} {}

  s3::Outcome<Done> carry_out() {
    auto listed = list("");
    if (!listed) return listed.error();
    first_page_ = std::move(*listed);
    if (change_.is_upload()) return store();
    if (change_.kind == Change::Kind::outdate) {
      const auto is_needed = has_any_outdated();
      if (!is_needed) return is_needed.error();
      if (!*is_needed) return Done::nothing;
    }
    return remove_if([](const std::string&) { return true; });
  }

 private:
  /// All under the change's key.
  s3::Outcome<s3::Client::Names> list(std::string_view after) {
    const KeyHashes key = change_.key;
    return client_.list(key.key_hash == key.url_hash ? folder_of(key.url_hash) : entry_name(key), after, names_per_page,
                        limits_);
  }

  s3::Outcome<Done> remove_if(const std::function<bool(const std::string&)>& has_to_go) {
    Done done = Done::nothing;
    for (s3::Outcome<s3::Client::Names> page = first_page_;; page = list(page->names.back())) {
      if (!page) return page.error();
      for (const std::string& name : page->names) {
        if (!key_named(name) || !has_to_go(name)) continue;
        if (const auto removed = client_.remove(name, limits_); !removed) return removed.error();
        done = Done::as_asked;
      }
      if (!page->has_more) return done;
    }
  }

  /// With its key as the response has it. Nothing if there is none, or it is of no use.
  s3::Outcome<std::optional<Record>> record_at(const std::string& name) {
    auto stored = connection_.read_start(name, usual_preamble, limits_);
    if (!stored) return stored.error();
    if (!*stored || !concealer_.reveal((*stored)->record, url_in(response_.key))) return std::optional<Record>{};
    Record& record = (*stored)->record;
    concealer_.reveal_if_same(record.response.variant, response_.head->variant);
    const std::uint64_t whole_size = (*stored)->preamble_size + BodyLayout::file_size_for(record.body_size);
    const bool has_body = name == response_name(hashes_of(record.key), record.response.variant, concealer_);
    return has_body && (*stored)->start.object_size != whole_size ? std::nullopt : std::optional{std::move(record)};
  }

  s3::Outcome<std::optional<Record>> record_if_listed(const std::string& name) {
    const bool may_be_there = first_page_.has_more || std::ranges::count(first_page_.names, name) > 0;
    return may_be_there ? record_at(name) : std::optional<Record>{};
  }

  s3::Outcome<bool> has_any_outdated() {
    std::vector<std::string> names = first_page_.names;
    std::erase_if(names, [](const std::string& name) { return !key_named(name) || is_renewal_name(name); });
    names.resize(std::min(names.size(), most_to_compare));
    for (const std::string& name : names) {
      const auto old = record_at(name);
      if (!old) return old.error();
      if (*old && response_.outdates((*old)->key, (*old)->response, (*old)->body_size)) return true;
    }
    return false;
  }

  /// Whether the bucket's large body need not be written again. A new fetch may have been made to mend it.
  bool has_same_body(const std::optional<Record>& old) {
    const Head& head = *response_.head;
    if (!old || old->key != response_.key || old->body_size != response_.size || old->body_size <= largest_small_body ||
        connection_.is_damaged(old->provenance.body_id))
      return false;
    return old->provenance.body_id == head.provenance.body_id ||
           (old->provenance.source == Source::digest && head.provenance.source == Source::digest) ||
           (change_.kind == Change::Kind::renew && head.has_body_of(Head{old->response}));
  }

  s3::Outcome<Done> put_record(const std::string& name, const Record& record) {
    const auto written = client_.put(name, preamble_of(record), limits_);
    return written ? s3::Outcome<Done>{Done::as_asked} : written.error();
  }

  s3::Outcome<Done> store() {
    const Head& head = *response_.head;
    const std::string entry = entry_name(change_.key);
    // One client's copy must not take the place of a copy for all.
    const auto in_entry = head.variant.is_anonymous() ? std::optional<Record>{} : record_if_listed(entry);
    if (!in_entry) return in_entry.error();
    if (*in_entry && (*in_entry)->response.variant.is_anonymous()) return Done::nothing;

    Record record{response_.key, head, head.provenance, response_.size, blocks};
    concealer_.conceal(record);
    if (preamble_of(record).size() > largest_preamble) return Done::unread_body;
    const std::string name = response_name(change_.key, head.variant, concealer_);
    auto done = store_body(name, record);
    if (done && *done == Done::as_asked && name != entry) done = put_record(entry, record);
    if (!done || *done != Done::as_asked) return done;

    // What is left is slices, and variants by another Vary, to which the entry no longer leads.
    const std::string alike = variants_name(change_.key, head.variant);
    const auto removed = remove_if([&](const std::string& other) {
      return other != entry && other != renewal_name(name) && !other.starts_with(alike);
    });
    return removed ? done : removed;
  }

  s3::Outcome<Done> store_body(const std::string& name, Record record) {
    const auto old = response_.size > largest_small_body ? record_if_listed(name) : std::optional<Record>{};
    if (!old) return old.error();
    const bool is_by_digest = record.provenance.source == Source::digest;
    if (has_same_body(*old)) {
      record.provenance.body_id = (*old)->provenance.body_id;
      return is_by_digest ? Done::nothing : put_record(renewal_name(name), record);
    }
    // Many caches may fetch a new layer at once, and each one that replaced it would cut its readers off.
    return upload(name, record, change_, connection_, [&] {
      const auto meanwhile = is_by_digest ? record_at(name) : std::optional<Record>{};
      return !meanwhile || !has_same_body(*meanwhile);
    });
  }

  const Change& change_;
  const Replacement& response_;
  Connection& connection_;
  s3::Client& client_;
  const Concealer concealer_;
  const s3::Limits limits_;
  s3::Client::Names first_page_;
};

}  // namespace

s3::Outcome<Done> carry_out(const Change& change, Connection& connection) {
  return ChangeWriter{change, connection}.carry_out();
}

}  // namespace translucent::cache::bucket
