#pragma once

#include "core/wire.hpp"
#include "sketchmul/operand.hpp"

// A worker's side of a `Cluster`. These use one thread and change nothing that they are given, so a
// scheduler may run many at once, and any of them again.
namespace sketchmul {

struct ChunkOutcome {
  Bytes partial;
  Bytes state;
};

/// `operands` has the chunk of each side as the caller's matrix has it, or none if the round reads
/// no chunks.
template <class T>
ChunkOutcome work_on_chunk(ByteSpan job, Index first_term, std::span<const Operand<T>> operands,
                           ByteSpan state);

/// For partials in the order of their chunks. The result of the `last` merge goes to the caller.
Bytes merge_partials(ByteSpan job, std::span<const ByteSpan> partials, bool last);

/// The precision of a job. Throws if it comes from another release.
bool is_float32_job(ByteSpan job);

}  // namespace sketchmul
