#include "cache/store/disk/disk_draft.h"

#include "common/error.h"
#include "common/units.h"

namespace translucent::cache {

/// Of all drafts together. A fetch pauses long before, unless its body also goes to memory.
constexpr std::uint64_t max_queued_bytes = 64 * mebibyte;
constexpr std::string_view no_room = "there is no room; see --disk-size and --disk-free";

/// What the queued jobs share. Only `failed` and `body` are touched from outside the changing thread.
struct DiskStore::DiskDraft::Writing {
  Writing(DiskStore& owner, Record begun, bool is_length_known, Waker fetch)
      : store{owner},
        record{std::move(begun)},
        has_length{is_length_known},
        waker{std::move(fetch)},
        body{std::make_shared<BodyFile>(record.provenance.body_id, store.readers_)} {}

  DiskStore& store;
  Record record;
  bool has_length;
  Waker waker;
  std::shared_ptr<BodyFile> body;
  std::atomic<bool> failed = false;

  std::string unwritten;
  std::uint64_t reserved = 0;
  bool has_file = false;

  void fail(std::string_view reason) {
    failed = true;
    store.report_failure(reason);
  }

  /// Writes the first `size` unwritten bytes.
  void flush(Ledger& ledger, std::size_t size) {
    const std::uint64_t bytes = BodyFile::file_size_for(size);
    // A body that may yet prove too large must not cost all that is popular.
    const bool is_suspect = !has_length && reserved > store.settings_.size / 10;
    if (!ledger.make_room(bytes, is_suspect ? Ledger::Victims::never_reused : Ledger::Victims::any)) {
      return fail(no_room);
    }
    reserved += bytes;
    store.usage_.incoming_bytes += bytes;

    if (!has_file) {
      Descriptor file = store.directory_.create_incoming(record.provenance.body_id);
      if (!file) return fail(errno_text());
      body->attach(std::move(file), 0);
      has_file = true;
    }
    if (!body->append(std::string_view{unwritten}.substr(0, size))) return fail(errno_text());
    unwritten.erase(0, size);
  }

  void take(Ledger& ledger, std::string_view bytes) {
    if (failed) return;
    unwritten += bytes;
    if (unwritten.size() >= BodyFile::block_size) {
      flush(ledger, unwritten.size() / BodyFile::block_size * BodyFile::block_size);
    }
  }

  void commit(Ledger& ledger) {
    if (!failed) flush(ledger, unwritten.size());
    record.body_size = body->size();
    if (!failed && !ledger.commit(record)) fail(no_room);
    if (failed) {
      ledger.erase(record.key, false);
    } else {
      has_file = false;
    }
  }

  void clean_up() {
    if (has_file) store.directory_.discard(record.provenance.body_id);
    store.usage_.incoming_bytes -= reserved;
  }
};

DiskStore::DiskDraft::DiskDraft(DiskStore& store, Record record, bool has_length, Waker waker)
    : store_{store}, writing_{std::make_shared<Writing>(store, std::move(record), has_length, std::move(waker))} {}

DiskStore::DiskDraft::~DiskDraft() {
  if (is_committed_) return;
  writing_->failed = true;
  store_.writer_.post([writing = writing_](std::size_t) { writing->clean_up(); });
}

void DiskStore::DiskDraft::append(const Chunk& chunk) {
  if (has_failed()) return;
  const std::uint64_t cost = chunk->size() + 512;  // With the job itself.
  if (store_.queued_bytes_ + cost > max_queued_bytes) return writing_->fail("the disk does not keep up");

  store_.queued_bytes_ += cost;
  store_.write([writing = writing_, chunk](Ledger& ledger) { writing->take(ledger, *chunk); },
               [writing = writing_, cost](bool succeeded) {
                 writing->store.queued_bytes_ -= cost;
                 if (!succeeded) writing->failed = true;
                 writing->waker->wake();
               });
}

bool DiskStore::DiskDraft::has_failed() const {
  return writing_->failed;
}

std::shared_ptr<const Body> DiskStore::DiskDraft::body() const {
  return writing_->body;
}

void DiskStore::DiskDraft::commit() {
  is_committed_ = true;
  store_.change(
      writing_->record.key, [writing = writing_](Ledger& ledger) { writing->commit(ledger); },
      [writing = writing_](bool) { writing->clean_up(); });
}

}  // namespace translucent::cache
