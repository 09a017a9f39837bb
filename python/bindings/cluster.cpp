#include "source/cluster.hpp"

#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>

#include "cluster/chunk_work.hpp"
#include "convert.hpp"
#include "core/fingerprint.hpp"
#include "module.hpp"
#include "source/finite.hpp"

namespace sketchmul::python {
namespace {

using Message = nb::ndarray<const std::uint8_t, nb::c_contig, nb::device::cpu>;

ByteSpan bytes_in(const Message& message) {
  return {message.data(), message.size()};
}

/// Hands each round to a Python function.
class PythonCluster final : public Cluster {
 public:
  PythonCluster(nb::callable run, int sides, bool sparse)
      : Cluster(sides, sparse), run_(std::move(run)) {}

  Bytes run(ClusterRound round) override {
    return with_gil([&] {
      const auto reply = nb::cast<Message>(run_(to_numpy(std::move(round.job)), round.reads_chunks,
                                                round.reads_state, round.writes_state,
                                                to_numpy(std::move(round.terms))));
      Bytes bytes(1, static_cast<Index>(reply.size()));
      std::copy_n(reply.data(), reply.size(), bytes.data());
      return bytes;
    });
  }

 private:
  nb::callable run_;
};

template <class T>
OwnedOperand distant_operand(const std::shared_ptr<PythonCluster>& cluster, Index rows,
                             Index cols) {
  const auto matrix = std::make_shared<DistantMatrix<T>>(cluster, rows, cols);
  return {Operand<T>(matrix->view()), matrix};
}

template <class T>
ChunkOutcome work_in(const Message& job, Index first_term, const nb::list& chunks,
                     const Message& state) {
  std::vector<Argument> arguments;
  std::vector<Operand<T>> operands;
  for (const nb::handle chunk : chunks) operands.push_back(arguments.emplace_back(chunk).as<T>());
  return released(
      [&] { return work_on_chunk<T>(bytes_in(job), first_term, operands, bytes_in(state)); });
}

nb::object work(const Message& job, Index first_term, const nb::list& chunks,
                const Message& state) {
  ChunkOutcome outcome =
      (is_float32_job(bytes_in(job)) ? work_in<float> : work_in<double>)(job, first_term, chunks,
                                                                         state);
  return nb::make_tuple(to_numpy(std::move(outcome.partial)), to_numpy(std::move(outcome.state)));
}

nb::object merge(const Message& job, const nb::list& partials, bool last) {
  std::vector<Message> held;
  std::vector<ByteSpan> spans;
  for (const nb::handle partial : partials)
    spans.push_back(bytes_in(held.emplace_back(nb::cast<Message>(partial))));
  return to_numpy(released([&] { return merge_partials(bytes_in(job), spans, last); }));
}

nb::object require_finite_rows(nb::handle chunk, const std::string& name, Index first_row) {
  const Argument argument(chunk);
  return with_precision(argument, [&]<class T>(T) {
    Context context(1);
    require_finite(context, *make_source(argument.as<T>(), {name, false, first_row}));
    return nb::none();
  });
}

const Submodule cluster_submodule("cluster", [](nb::module_& module) {
  nb::class_<PythonCluster>(module, "Cluster").def(nb::init<nb::callable, int, bool>());
  module.def("float32_operand", distant_operand<float>);
  module.def("float64_operand", distant_operand<double>);
  module.def("is_float32", [](const Message& job) { return is_float32_job(bytes_in(job)); });
  module.def("fingerprint", [](const Message& bytes) {
    return released([&] { return fingerprint(bytes_in(bytes)); });
  });
  module.def("work", work);
  module.def("merge", merge);
  module.def("require_finite", require_finite_rows);
});

}  // namespace
}  // namespace sketchmul::python
